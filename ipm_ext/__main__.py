"""Run the demonstration: ``python -m ipm_ext``."""

from ipm_ext._demo import main

main()
