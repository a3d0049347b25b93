"""Physical constants."""

SPEED_OF_LIGHT = 299_792_458.0  # m/s
SECONDS_PER_DAY = 86_400.0
SOLAR_MASS_SECONDS = 4.925490947e-6  # G M_sun / c^3
