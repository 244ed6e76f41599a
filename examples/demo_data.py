"""Writes the demo's data as CSV: 13 measurements of 178 Italian wines, from three cultivars.

The set is Forina et al.'s, from the UCI Machine Learning Repository. scikit-learn ships a copy.
"""

import sys
from pathlib import Path

from sklearn.datasets import load_wine

path = Path(sys.argv[1])
wines = load_wine(as_frame=True)
content = wines.data.assign(cultivar=wines.target.map(dict(enumerate("ABC")))).to_csv(index=False)
# Written again, the file would count as new input.
if not path.exists() or path.read_text() != content:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content)
