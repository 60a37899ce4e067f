"""The reasons to doubt a fitted number. Each completes a sentence that begins with its name.

The text `{nodes}` stands for words such as "at 2 of 5 nodes". A clean fit has the empty text.
"""

NONE = ""
NO_EXPONENTIAL = (
    "comes from no clean exponential {nodes}; try a window without the start, saturation or the "
    "noise floor"
)
NO_CLEAN_OSCILLATION = (
    "is that of the strongest oscillation about a level, which fits badly {nodes}; there may be a "
    "second wave, much noise, or too few periods in the window"
)
NO_BEAT = (
    "is unknown {nodes}, where the amplitude does not beat in the window; a travelling wave's "
    "frequency is in its phase, so keep it in output.fourier_modes and name that mode"
)
NO_OSCILLATION = "means nothing {nodes}, where no oscillation shows in the window; try a longer one"
NO_OSCILLATION_IN_RUN = "means nothing {nodes}, where no oscillation shows in the whole run"
PHASE_BENDS = (
    "is uncertain {nodes}, where the phase turns unevenly, as when a wave nears saturation or has "
    "not yet outgrown the others; try another window"
)
SHORT_GROWTH = (
    "may be out by about 10% {nodes}, where the wave saturates before it has outgrown the other "
    "waves; seed it more weakly, or use more particles"
)
SEVERAL_WAVES = (
    "is not that of one wave {nodes}, where the mode holds several lasting waves of unlike "
    "frequencies; `sgmpi plot --kind spectrum` shows them"
)
BEAT_OR_OSCILLATION = (
    "may be twice as high {nodes}, where the beat of two waves cannot be told from one wave about "
    "a constant; keep the wave in output.fourier_modes and name that mode"
)
SLOPE_OF_LOGARITHM = (
    "is only the slope of its logarithm {nodes}, and not its rate of approach to a final value, "
    "which the history does not show; run for longer, or with more particles"
)
LEVELS_OFF = (
    "is only the slope of its logarithm {nodes}, and not the rate at which it nears the level on "
    "which it settles; name a Fourier mode for that, or try an earlier window"
)
ROUGH_APPROACH = (
    "may be out by over 10% {nodes}, where the history is noisy, is no single exponential, or "
    "ends far from its level"
)
