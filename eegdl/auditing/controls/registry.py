"""The controls, by the name that results and audits give them."""

from eegdl.auditing.controls import broadband, channel, eyes, hum, sensorimotor, timing
from eegdl.auditing.controls.base import Control

CONTROLS: dict[str, Control] = {
    "eyes": eyes.EYES,
    "hum": hum.HUM,
    "length": timing.LENGTH,
    "position": timing.POSITION,
    "single_channel": channel.SINGLE_CHANNEL,
    "sensorimotor": sensorimotor.SENSORIMOTOR,
    "pre_cue": broadband.PRE_CUE,
    "shuffled": broadband.SHUFFLED,
}
