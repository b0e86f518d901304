"""A network whose job is told, after each of its first two epochs, that its time is up."""

import os
import signal
from dataclasses import replace

from trafficcli.models.baselines.sequence import SequenceModel


class TimingOut(SequenceModel):
    def learn(self, data, options):
        def on_epoch(epoch, metrics):
            if "SUBMITIT_EXECUTOR" in os.environ and epoch <= 2:
                signal.raise_signal(signal.SIGUSR2)

        return super().learn(data, replace(options, on_epoch=on_epoch))
