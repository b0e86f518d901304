"""Li (2023), a module for each chapter."""

from papers.declarations import Paper
from papers.li import bounds, dgcn, ensembles, uqnet

CHAPTERS = (dgcn, bounds, ensembles, uqnet)

PAPER = Paper(
    name="li",
    title="Li: graph networks, predictability and uncertainty",
    introduction="""
The thesis has four parts: [DGCN](models/graph.md#dgcn), the [bounds of predictability](predictability.md), the
[Beta ensemble](models/graph.md#astgcn_ensemble) and [UQnet](models/uqnet.md). Its sizes need a GPU, so each table below says what was cut. The
model pages list where the `_paper` configs still depart from it. Figure 2.6 is on links 30–65, with k from 1, 2, 3, 5 and 8, chosen by the
validation MAE. Each of its networks trains for 490 batches, which may favour a small k. It holds if the best k never falls as the step
grows, and implies 15 to 25 km/h.
""",
    studies=[study for chapter in CHAPTERS for study in chapter.STUDIES],
    claims=[claim for chapter in CHAPTERS for claim in chapter.CLAIMS],
)
