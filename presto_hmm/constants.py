"""Physical constants, and the limits of any orbit."""

SPEED_OF_LIGHT = 299_792_458.0  # m/s
SECONDS_PER_DAY = 86_400.0
SOLAR_MASS_SECONDS = 4.925490947e-6  # G M_sun / c^3

#: Of an orbit that is fitted or read, the second as v/c. The fastest known binaries reach 0.002.
MAX_ECCENTRICITY, MAX_SPEED = 0.95, 0.01
