"""Physical constants, and the limits of any orbit."""

SPEED_OF_LIGHT = 299_792_458.0  # m/s
SECONDS_PER_DAY = 86_400.0
SECONDS_PER_YEAR = 365.25 * SECONDS_PER_DAY
SOLAR_MASS_SECONDS = 4.925490947e-6  # G M_sun / c^3

#: Of an orbit that is searched for, the second as v/c. The fastest known binaries reach 0.002.
MAX_ECCENTRICITY, MAX_SPEED = 0.95, 0.01

#: The highest eccentricity of an orbit that is given. Those of decades about a Be star reach 0.98.
ALMOST_OPEN = 0.995
