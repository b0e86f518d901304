"""gru_kf as a plain loop over time: the reference for its loss, its gradients and its speed."""


def stepwise_loss(form, network, batch):
    """Update, predict, forecast and score, one time step after another, in torch alone."""
    task, parts = form.model.task, network.parts(batch)
    series = network.series(parts.matrices, batch, None)
    carried, total, points = network.start(parts, series), 0, 0
    for time, now in enumerate(zip(*(own.unbind() for own in series.values()), strict=True)):
        carried, outputs = network.step(parts, carried, dict(zip(series, now, strict=True)))
        if time < task.history - 1:
            continue
        rows = {name: output[None] for name, output in outputs.items()}
        ahead = network.move_on(parts.matrices, batch, rows, time)
        usual = batch["usual"][:, None, time + 1 :][:, :, : task.horizon].mT
        truth = batch["truth"][:, None, time + 1 - task.history :][:, :, : task.horizon].mT
        total += form.total_loss(network, ahead, usual, truth)
        points += (~truth.isnan()).sum()
    return total / points.clamp(min=1)
