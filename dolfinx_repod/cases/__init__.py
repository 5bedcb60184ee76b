"""The built-in laws. Each module holds one, as `law`, written as a user would write it."""

NAMES = (
    "bump",
    "burgers",
    "burgers_source",
    "cylinder",
    "ramp",
    "shallow_water",
    "shallow_water_jump",
    "shock_reflection",
    "sod",
)
