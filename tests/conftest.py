import sys
from pathlib import Path

# For the generated problems in bench/. Last, so that the installed hybridcg is the one tested.
sys.path.append(str(Path(__file__).parents[1]))
