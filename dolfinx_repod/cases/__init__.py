"""The built-in laws. Each module holds one, as `law`, written as a user would write it."""

NAMES = (
    "burgers",
    "burgers_source",
    "shallow_water",
    "shallow_water_jump",
    "shock_reflection",
    "sod",
)
