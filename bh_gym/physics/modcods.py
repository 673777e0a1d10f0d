"""DVB-S2X modulation and coding, from ETSI EN 302 307-2 (normal frames).

Of its 38 MODCODs these are the 30 that no other beats in both rate and threshold.
DVB-S2's own modes are not among them.
"""

from typing import NamedTuple


class Modcod(NamedTuple):
    """A mode, its spectral efficiency, and the Es/N0 that it needs."""

    name: str
    bits_per_symbol: float
    esn0_db: float


MODCODS = (
    Modcod("QPSK 13/45", 0.567805, -2.03),
    Modcod("QPSK 9/20", 0.889135, 0.22),
    Modcod("QPSK 11/20", 1.088581, 1.45),
    Modcod("8APSK 5/9-L", 1.647211, 4.73),
    Modcod("8APSK 26/45-L", 1.713601, 5.13),
    Modcod("16APSK 1/2-L", 1.972253, 5.97),
    Modcod("16APSK 8/15-L", 2.10485, 6.55),
    Modcod("16APSK 5/9-L", 2.193247, 6.84),
    Modcod("16APSK 3/5-L", 2.370043, 7.41),
    Modcod("16APSK 28/45", 2.458441, 8.1),
    Modcod("16APSK 23/36", 2.524739, 8.38),
    Modcod("16APSK 2/3-L", 2.635236, 8.43),
    Modcod("16APSK 25/36", 2.745734, 9.27),
    Modcod("16APSK 13/18", 2.856231, 9.71),
    Modcod("16APSK 7/9", 3.077225, 10.65),
    Modcod("32APSK 2/3-L", 3.289502, 11.1),
    Modcod("32APSK 32/45", 3.510192, 11.75),
    Modcod("32APSK 11/15", 3.620536, 12.17),
    Modcod("32APSK 7/9", 3.841226, 13.05),
    Modcod("64APSK 32/45-L", 4.206428, 13.98),
    Modcod("64APSK 11/15", 4.338659, 14.81),
    Modcod("64APSK 7/9", 4.603122, 15.47),
    Modcod("64APSK 4/5", 4.735354, 15.87),
    Modcod("64APSK 5/6", 4.933701, 16.55),
    Modcod("256APSK 29/45-L", 5.06569, 16.98),
    Modcod("256APSK 2/3-L", 5.241514, 17.24),
    Modcod("256APSK 31/45-L", 5.417338, 18.1),
    Modcod("256APSK 32/45", 5.593162, 18.59),
    Modcod("256APSK 11/15-L", 5.768987, 18.84),
    Modcod("256APSK 3/4", 5.900855, 19.57),
)
