from tools.platforms.neon import count_in

LISTING = """
   0:\tfadd\ts0, s0, s1
   4:\tfmul\td0, d0, d1
   8:\tfmla\tRESULT, v1.4s, v2.4s
   c:\tb.ne\t8 <kernel+0x8>  // b.any
  10:\tcbnz\tx3, 4 <kernel+0x4>
"""


def test_vector_code_is_told_from_scalar_code():
    vectors, scalars = (count_in("kernel", LISTING.replace("RESULT", each)) for each in ("v0.4s", "s0"))
    assert (*vectors[1:], vectors.is_vector_code) == (1 / 3, 1, True)
    assert (*scalars[1:], scalars.is_vector_code) == (0, 0, False)
