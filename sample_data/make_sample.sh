#!/bin/sh
# Writes the sample series, beside this script or in the folder given.
exec hmminject -o "${1:-$(dirname "$0")}/binary_DM50.00" -T 1000 -dt 0.001 -dm 50 -seed 1 \
    -f 231.47 -snr 25 -width 0.15 -pb 780 -x 0.015 -orbphase 0.3
