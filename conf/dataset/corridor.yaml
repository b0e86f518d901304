# Simulated motorway with a bottleneck, incidents and rain; needs no download.
_target_: trafficcli.data.datasets.corridor.SimulatedCorridor
detectors: 5  # one every 2 km
days: 56
seed: 0
