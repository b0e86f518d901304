"""Li (2023), a module for each chapter."""

from papers.declarations import Paper
from papers.li import bounds, dgcn, ensembles, uqnet

CHAPTERS = (dgcn, bounds, ensembles, uqnet)

PAPER = Paper(
    name="li",
    title="Li: graph networks, predictability and uncertainty",
    introduction="",
    studies=[study for chapter in CHAPTERS for study in chapter.STUDIES],
    claims=[claim for chapter in CHAPTERS for claim in chapter.CLAIMS],
)
