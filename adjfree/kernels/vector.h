/* The kernels that use vector registers. native.c includes this file once for each instruction
 * set, with WIDTH (doubles in a register), TARGET (a function attribute) and NAMED defined.
 *
 * Sums run in an order that depends on WIDTH alone, not on addresses, so that runs repeat. */

#define Vector NAMED(Vector)
typedef double Vector __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
#define AT(address) (*(Vector *)(address))

/* The first and the second halves of two vectors, with their entries taking turns. */
#if WIDTH == 2
#define FIRST_HALVES 0, 2
#define SECOND_HALVES 1, 3
#elif WIDTH == 4
#define FIRST_HALVES 0, 4, 1, 5
#define SECOND_HALVES 2, 6, 3, 7
#else
#define FIRST_HALVES 0, 8, 1, 9, 2, 10, 3, 11
#define SECOND_HALVES 4, 12, 5, 13, 6, 14, 7, 15
#endif
#ifdef __clang__
#define PICK(a, b, places) __builtin_shufflevector(a, b, places)
#else
#define PICK(a, b, places) \
    __builtin_shuffle(a, b, (int64_t __attribute__((vector_size(8 * WIDTH)))){places})
#endif

/* Copies a matrix of `height` rows and `width` columns to its transpose. Each side has its own
 * distance from row to row. Whole squares are turned in registers, by log2(WIDTH) shuffles. */
TARGET static inline __attribute__((always_inline)) void
NAMED(transpose)(const double *from, size_t from_stride, double *to, size_t to_stride,
                 size_t height, size_t width)
{
    const size_t whole_height = height - height % WIDTH, whole_width = width - width % WIDTH;
    for (size_t i = 0; i < whole_height; i += WIDTH)
        for (size_t j = 0; j < whole_width; j += WIDTH) {
            Vector square[WIDTH], shuffled[WIDTH];
            for (size_t n = 0; n < WIDTH; n++)
                square[n] = AT(from + (i + n) * from_stride + j);
            for (size_t round = 1; round < WIDTH; round *= 2) {
                for (size_t n = 0; n < WIDTH / 2; n++) {
                    shuffled[2 * n] = PICK(square[n], square[n + WIDTH / 2], FIRST_HALVES);
                    shuffled[2 * n + 1] = PICK(square[n], square[n + WIDTH / 2], SECOND_HALVES);
                }
                for (size_t n = 0; n < WIDTH; n++)
                    square[n] = shuffled[n];
            }
            for (size_t n = 0; n < WIDTH; n++)
                AT(to + (j + n) * to_stride + i) = square[n];
        }
    for (size_t i = whole_width < width ? 0 : whole_height; i < height; i++)
        for (size_t j = i < whole_height ? whole_width : 0; j < width; j++)
            to[j * to_stride + i] = from[i * from_stride + j];
}

/* `count` <= chains * WIDTH products at once. The panel takes the vectors side by side, so that
 * one entry of A meets all of them in `chains` multiplications, and the sums stay in registers. */
TARGET static inline __attribute__((always_inline)) bool
NAMED(multiply_panel)(Csr a, const double *vectors, double *images, size_t count, double *panel,
                      const size_t chains)
{
    const size_t lanes = chains * WIDTH;
    if (count < lanes) /* whatever lies in the spare lanes might be slow to multiply */
        memset(panel, 0, a.columns * lanes * sizeof(double));
    NAMED(transpose)(vectors, a.columns, panel, lanes, count, a.columns);

    /* LINE rows at a time, so that each image is written in whole cache lines. */
    for (size_t first = 0; first < a.rows; first += LINE) {
        double tile[LINE * CHAINS * WIDTH] __attribute__((aligned(8 * LINE)));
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
                AT(tile + (i - first) * lanes + c * WIDTH) = sums[c];
        }
        NAMED(transpose)(tile, lanes, images + first, a.rows, height, count);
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

/* `rest` plus every entry of every chain. */
TARGET static inline double NAMED(total)(Vector *sums, double rest)
{
    for (size_t c = 1; c < CHAINS; c++)
        sums[0] += sums[c];
    for (size_t lane = 0; lane < WIDTH; lane++)
        rest += sums[0][lane];
    return rest;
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
    return NAMED(total)(sums, slope);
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

/* The sum of the squares in each row. */
TARGET static void
NAMED(sum_squares)(const double *rows, double *squares, size_t count, size_t size)
{
    for (size_t k = 0; k < count; k++, rows += size) {
        Vector sums[CHAINS] = {{0}};
        size_t i = 0;
        for (; i + CHAINS * WIDTH <= size;)
            for (size_t c = 0; c < CHAINS; c++, i += WIDTH)
                sums[c] += AT(rows + i) * AT(rows + i);
        for (; i + WIDTH <= size; i += WIDTH)
            sums[0] += AT(rows + i) * AT(rows + i);
        double rest = 0;
        for (; i < size; i++)
            rest += rows[i] * rows[i];
        squares[k] = NAMED(total)(sums, rest);
    }
}

/* 1 for each bit that is set and -1 for the others, from the highest bit of each byte down. A row
 * of `octets` has `stride` bytes. */
TARGET static void
NAMED(unpack_signs)(const uint8_t *octets, size_t stride, double *signs, size_t count, size_t size)
{
    typedef int64_t Integers __attribute__((vector_size(8 * WIDTH)));
    Integers places;
    for (size_t n = 0; n < WIDTH; n++)
        places[n] = 128 >> n;
    const Integers one = (Integers)((Vector){0} + 1);
    for (size_t k = 0; k < count; k++, octets += stride, signs += size) {
        size_t i = 0;
        for (; i + WIDTH <= size; i += WIDTH) {
            const Integers is_clear = (places & (int64_t)(octets[i / 8] << i % 8)) == 0;
            AT(signs + i) = (Vector)(one | (is_clear & INT64_MIN));
        }
        for (; i < size; i++)
            signs[i] = 2 * (octets[i / 8] >> (7 - i % 8) & 1) - 1;
    }
}

#undef PICK
#undef FIRST_HALVES
#undef SECOND_HALVES
#undef AT
#undef Vector
#undef NAMED
#undef TARGET
#undef WIDTH
