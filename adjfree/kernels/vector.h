/* The kernels that use vector registers. native.c includes this file once for each instruction
 * set, with WIDTH (doubles in a register), TARGET (a function attribute) and NAMED defined.
 *
 * Sums run in an order that depends on WIDTH alone, not on addresses, so that runs repeat. */

#define Vector NAMED(Vector)
typedef double Vector __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
#define AT(address) (*(Vector *)(address))

/* `count` <= chains * WIDTH products at once. The panel takes the vectors side by side, so that
 * one entry of A meets all of them in `chains` multiplications, and the sums stay in registers. */
TARGET static inline __attribute__((always_inline)) bool
NAMED(multiply_panel)(Csr a, const double *vectors, double *images, size_t count, double *panel,
                      const size_t chains)
{
    const size_t lanes = chains * WIDTH;
    for (size_t first = 0; first < lanes; first += WIDTH)
        for (size_t j = 0; j < a.columns; j++) {
            Vector entries = {0};
            for (size_t n = 0; n < WIDTH; n++) /* spare lanes repeat the last vector */
                entries[n] = vectors[MIN(first + n, count - 1) * a.columns + j];
            AT(panel + j * lanes + first) = entries;
        }

    /* LINE rows at a time, so that each image is written in whole cache lines. */
    for (size_t first = 0; first < a.rows; first += LINE) {
        double tile[LINE][CHAINS * WIDTH];
        const size_t height = MIN(LINE, a.rows - first);
        for (size_t i = first; i < first + height; i++) {
            Vector sums[CHAINS] = {{0}};
            const size_t end = index_at(a.starts, a.wide, i + 1);
            if (end > a.entries)
                return false;
            for (size_t entry = index_at(a.starts, a.wide, i); entry < end; entry++) {
                const size_t j = index_at(a.indices, a.wide, entry);
                if (j >= a.columns)
                    return false;
                for (size_t c = 0; c < chains; c++)
                    sums[c] += a.values[entry] * AT(panel + j * lanes + c * WIDTH);
            }
            for (size_t c = 0; c < chains; c++)
                AT(tile[i - first] + c * WIDTH) = sums[c];
        }
        for (size_t lane = 0; lane < count; lane++)
            for (size_t n = 0; n < height; n++)
                images[lane * a.rows + first + n] = tile[n][lane];
    }
    return true;
}

/* images[k] = A vectors[k]. False if an index of A is out of range. */
TARGET static bool
NAMED(multiply)(Csr a, const double *vectors, double *images, size_t count, double *panel)
{
    while (count) {
        const bool full = count >= CHAINS * WIDTH;
        const size_t taken = full ? CHAINS * WIDTH : MIN(count, WIDTH);
        if (!(full ? NAMED(multiply_panel)(a, vectors, images, taken, panel, CHAINS)
                   : NAMED(multiply_panel)(a, vectors, images, taken, panel, 1)))
            return false;
        vectors += taken * a.columns, images += taken * a.rows, count -= taken;
    }
    return true;
}

/* r -= t y, and the inner product of `next` with the new r, in one sweep. */
TARGET static inline double
NAMED(step)(double *r, double t, const double *y, const double *next, size_t size)
{
    Vector sums[CHAINS] = {{0}};
    size_t i = 0;
    for (; i + CHAINS * WIDTH <= size;)
        for (size_t c = 0; c < CHAINS; c++, i += WIDTH)
            sums[c] += AT(next + i) * (AT(r + i) -= t * AT(y + i));
    for (; i + WIDTH <= size; i += WIDTH)
        sums[0] += AT(next + i) * (AT(r + i) -= t * AT(y + i));
    double slope = 0;
    for (; i < size; i++)
        slope += next[i] * (r[i] -= t * y[i]);
    for (size_t c = 1; c < CHAINS; c++)
        sums[0] += sums[c];
    for (size_t lane = 0; lane < WIDTH; lane++)
        slope += sums[0][lane];
    return slope;
}

/* For each image y in turn: t = <y, r> / divisor, and r -= t y. */
TARGET static void
NAMED(descend)(const double *images, const double *divisors, double *r, double *lengths,
               size_t count, size_t size)
{
    double slope = count ? NAMED(step)(r, 0, images, images, size) : 0;
    for (size_t k = 0; k < count; k++) {
        const double *y = images + k * size;
        lengths[k] = slope / divisors[k];
        slope = NAMED(step)(r, lengths[k], y, k + 1 < count ? y + size : y, size);
    }
}

#undef AT
#undef Vector
#undef NAMED
#undef TARGET
#undef WIDTH
