"""Draw the README's picture: `python examples/readme_picture.py docs/images/design.png`."""

import sys

from matplotlib import pyplot

import nbpmatch_opt as nbp

hospitals = nbp.datasets.hospitals().head(150)  # synthetic
covariates = list(nbp.datasets.HOSPITAL_COVARIATES[:6])
design = nbp.match(hospitals, "preference", covariates, caliper=0.1)
figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
nbp.plots.structure(design, ax=left)
nbp.plots.love(design, ax=right)
figure.savefig(sys.argv[1], dpi=100)
