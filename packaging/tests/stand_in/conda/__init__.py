"""As much of conda as the plugin meets. conda itself is not on PyPI."""

import os
import sys

os.environ.setdefault("CONDA_ROOT", sys.prefix)
