"""Off-grid maximum-likelihood refinement of RM-CLEAN components."""

import logging

logging.getLogger(__name__).addHandler(logging.NullHandler())
