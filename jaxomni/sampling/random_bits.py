"""Random bits addressed by (seed, path, factor), so no draw depends on chunks or devices."""

import jax.numpy as jnp
from jaxtyping import Array, UInt32

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
# Its authors know of no statistical flaw from 13 rounds on; JAX's 20 add a margin.
_ROUNDS = 13


def threefry(
    key: UInt32[Array, " 2"], left: Array, right: Array, rounds: int = _ROUNDS
) -> tuple[Array, Array]:
    """Threefry-2x32 (Salmon et al., 2011); with 20 rounds, bit for bit JAX's own generator.

    It is written out because JAX runs the rounds as a loop on CPUs, which stops them fusing.
    """
    keys = key[0], key[1], key[0] ^ key[1] ^ jnp.uint32(0x1BD11BDA)
    left, right = left + keys[0], right + keys[1]
    for done in range(1, rounds + 1):
        bits = _ROTATIONS[(done - 1) % 8]
        left = left + right
        right = ((right << bits) | (right >> (32 - bits))) ^ left
        if done % 4 == 0:
            group = done // 4
            left, right = left + keys[group % 3], right + (keys[(group + 1) % 3] + group)
    return left, right


def third_word(left: Array, right: Array) -> Array:
    """A draw takes a word's first 24 bits, so two words have 16 to spare, which lead here.

    The next 8 mix the two draws' last 8. Any two of the three draws are exactly independent,
    and the three are jointly so in their first 16 bits.
    """
    return (left << 24) | ((right & 0xFF) << 16) | ((left ^ right) & 0xFF00)


def owen_scramble(reversed_point: Array, offset: Array, multiplier: Array) -> Array:
    """Nested uniform scrambling by a hash, after Burley (2020), with Vegdahl's constants.

    The point comes with its bits reversed, so that each carry moves towards the finer digits.
    """
    x = reversed_point ^ (reversed_point * jnp.uint32(0x3D20ADEA))
    x = (x + offset) * (multiplier | 1)
    x = x ^ (x * jnp.uint32(0x05526C56))
    return reverse_bits(x ^ (x * jnp.uint32(0x53A22864)))


def reverse_bits(x: Array) -> Array:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        x = ((x >> shift) & mask) | ((x & mask) << shift)
    return (x >> 16) | (x << 16)


def centred(bits: Array) -> Array:
    """Uniform on the open interval (-1, 1), exactly symmetric; inverting the bits negates it."""
    return (((bits.astype(jnp.int32) >> 8) * 2 + 1).astype(float)) * 2.0**-24
