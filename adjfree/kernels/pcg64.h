/* The stream of NumPy's default bit generator PCG64 (O'Neill, 2014), made with AVX-512.
 *
 * Its state s moves to s * MULTIPLIER + increment modulo 2^128, and a word is the two halves of s,
 * folded and rotated. Any number of such moves is one move of the same form. So each lane holds
 * one of STRIDE successive states, and all leap over the others at once. */

#include <immintrin.h>

#define PCG64_TARGET __attribute__((target("avx512f,avx512dq")))

typedef unsigned __int128 Wide;
typedef uint64_t Words __attribute__((vector_size(64)));

static const Wide MULTIPLIER = (Wide)0x2360ed051fc65da4 << 64 | 0x4385df649fccf645;
enum { REGISTERS = 2, STRIDE = REGISTERS * LINE, STOCK = 32 * STRIDE };

typedef struct {
    Words stock[STOCK / LINE];
    Words high[REGISTERS], low[REGISTERS]; /* the states of the first words after the stock */
    Wide leap_multiplier, leap_increment;
    Wide first; /* the state of the first word in the stock */
} Pcg64Lanes;

/* The place in the stock is kept apart from it, so that it can stay in a register. */
typedef struct {
    Pcg64Lanes *lanes;
    size_t used;
} Pcg64;

/* The low 32 bits of each lane, multiplied in full. */
#define TIMES_32(a, b) ((Words)_mm512_mul_epu32((__m512i)(a), (__m512i)(b)))

PCG64_TARGET static void pcg64_restock(Pcg64Lanes *lanes)
{
    const Words zero = {0};
    const Words a_high = zero + (uint64_t)(lanes->leap_multiplier >> 64);
    const Words a_low = zero + (uint64_t)lanes->leap_multiplier;
    const Words c_high = zero + (uint64_t)(lanes->leap_increment >> 64);
    const Words c_low = zero + (uint64_t)lanes->leap_increment;
    Words high[REGISTERS], low[REGISTERS];
    for (size_t r = 0; r < REGISTERS; r++)
        high[r] = lanes->high[r], low[r] = lanes->low[r];
    lanes->first = (Wide)high[0][0] << 64 | low[0][0];
    for (size_t at = 0; at < STOCK / LINE; at += REGISTERS)
        for (size_t r = 0; r < REGISTERS; r++) {
            const Words h = high[r], l = low[r];
            lanes->stock[at + r] = (Words)_mm512_rorv_epi64((__m512i)(h ^ l), (__m512i)(h >> 58));
            /* What l * a_low carries beyond 64 bits, by long multiplication with digits of 32. */
            const Words one = TIMES_32(l >> 32, a_low) + (TIMES_32(l, a_low) >> 32);
            const Words two = TIMES_32(l, a_low >> 32) + (one & 0xffffffff);
            const Words carry = TIMES_32(l >> 32, a_low >> 32) + (one >> 32) + (two >> 32);
            low[r] = l * a_low + c_low;
            /* A true comparison is -1. */
            high[r] = h * a_low + l * a_high + carry + c_high - (Words)(low[r] < c_low);
        }
    for (size_t r = 0; r < REGISTERS; r++)
        lanes->high[r] = high[r], lanes->low[r] = low[r];
}

static inline uint64_t pcg64_word(void *generator)
{
    Pcg64 *pcg = generator;
    if (__builtin_expect(pcg->used == STOCK, 0))
        pcg64_restock(pcg->lanes), pcg->used = 0;
    const size_t at = pcg->used++;
    return ((const uint64_t *)pcg->lanes->stock)[at];
}

static inline double pcg64_uniform(void *generator)
{
    return (pcg64_word(generator) >> 11) * 0x1p-53;
}

/* `fill_normal` for a PCG64 in this state, which it returns as the draws leave it. */
static Wide pcg64_fill_normal(Wide state, Wide increment, const Layers *layers, double *out,
                              size_t count)
{
    if (!count)
        return state;
    Pcg64Lanes lanes = {.leap_multiplier = 1};
    for (size_t n = 0; n < STRIDE; n++) {
        state = state * MULTIPLIER + increment;
        lanes.high[n / LINE][n % LINE] = state >> 64, lanes.low[n / LINE][n % LINE] = state;
        lanes.leap_multiplier *= MULTIPLIER;
        lanes.leap_increment = lanes.leap_increment * MULTIPLIER + increment;
    }
    Pcg64 pcg = {&lanes, STOCK};
    const Bits bits = {.state = &pcg, .word = pcg64_word, .uniform = pcg64_uniform};
    fill_normal(bits, layers, out, count);
    state = lanes.first;
    for (size_t n = 1; n < pcg.used; n++)
        state = state * MULTIPLIER + increment;
    return state;
}

#undef TIMES_32
#undef PCG64_TARGET
