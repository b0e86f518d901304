"""gru_transport as a plain loop over time: the reference for its loss and gradients."""

import torch

from trafficcli.models.gru_transport.local_filter import ABSENT, LARGEST_STATE, READING


def stepwise_loss(form, network, batch):
    """Read, remember, correct, forecast and score, one time step after another."""
    own, usual, slot, truth = (batch[name] for name in ("own", "usual", "slot", "truth"))
    sensors, count, length, _ = own.shape
    horizon, first_origin = network.sizes.horizon, network.sizes.history - 1
    memory = own.new_zeros(sensors * count, network.sizes.hidden)
    prior = mask = None
    total = points = 0

    def move(state, controls, now, step):
        here, there = (usual[:, :, now + step + k, None] for k in (0, 1))
        F = network.transitions[slot[:, now + step]].permute(1, 2, 0)[..., None]
        by_core = there + network.times(F, state - here) - state
        moved = network.times(controls.transport, state) + controls.trust[:, step] * by_core
        return (moved + controls.drift[:, step]).clamp(-LARGEST_STATE, LARGEST_STATE)

    for now in range(length):
        channels = own[:, :, now, None]
        inputs = network.sense(channels, batch["clock"][:, now, None])
        memory = torch.gru_cell(
            network.read(inputs).flatten(0, 2), memory, *network.track.all_weights[0]
        )
        if now < first_origin - network.settling:
            continue

        ahead = usual[:, :, None, now + 1 : now + 1 + horizon]
        summary = network.combine(inputs, memory.view(sensors, count, 1, -1), ahead)
        if prior is None:
            prior, mask = channels[..., READING], network.draw_mask(summary)
        controls = network.control(summary * mask)
        innovation = (channels[..., READING] - prior) * (1 - channels[..., ABSENT])
        prior = move(prior + network.times(controls.gain, innovation), controls, now, 0)
        if now < first_origin:
            continue

        states = [prior]
        for step in range(1, horizon):
            states.append(move(states[-1], controls, now, step))
        wanted = truth[:, :, None, now - first_origin :][..., :horizon]
        total += form.total_loss(network, torch.stack(states, -1), controls.features, wanted)
        points += (~wanted.isnan()).sum()
    return total / points.clamp(min=1)
