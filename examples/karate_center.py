"""Embed Zachary's karate club in the hyperbolic plane, and find the centre of the embedding."""

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
import pymanopt
from geomstats.datasets.utils import load_karate_graph
from scipy.sparse.csgraph import shortest_path

import ipm_ext
from ipm_ext import barriers, plotting

graph = load_karate_graph()
adjacency = np.zeros((graph.n_nodes, graph.n_nodes))
for member, friends in graph.edges.items():
    adjacency[member, friends] = 1
first, second = np.triu_indices(graph.n_nodes, 1)
hops = shortest_path(adjacency, directed=False)[first, second]

# Place the 34 members so that hyperbolic distance matches the number of hops between them.
embeddings = pymanopt.manifolds.PoincareBall(2, k=graph.n_nodes)


@pymanopt.function.autograd(embeddings)
def stress(z):
    room = 1 - anp.sum(z**2, axis=1)
    apart = anp.sum((z[first] - z[second]) ** 2, axis=1) / (room[first] * room[second])
    return anp.mean((anp.arccosh(1 + 2 * apart) - hops) ** 2)


laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
start = 0.8 * np.linalg.eigh(laplacian).eigenvectors[:, 1:3]
start += np.random.default_rng(0).normal(scale=0.02, size=start.shape)
solver = ipm_ext.InteriorPointSolver(verbosity=0)
members = solver.run(pymanopt.Problem(embeddings, stress), initial_point=start).point

disk = pymanopt.manifolds.PoincareBall(2)
median = ipm_ext.geometric_median(disk, members)
nearest = np.argmin([disk.dist(median.point, member) for member in members])
print(f"The member nearest to the median is number {nearest}.")
ball = ipm_ext.minimum_enclosing_ball(disk, members, method="long-step", log_verbosity=1)
print(ball)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
plotting.plot_disk(disk, members, ball, ax=left)
barrier = barriers.BallBarrier(disk, ball.point, ball.radius)
inner = [member for member in members if disk.dist(member, ball.point) < 0.95 * ball.radius]
plotting.plot_dikin_ellipses(barrier, inner[3::6], ax=left)
plotting.plot_convergence(ipm_ext.minimum_enclosing_ball(disk, members, log_verbosity=1), ax=right)
plt.show()
