"""``python -m hybridcg``"""

from hybridcg._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
