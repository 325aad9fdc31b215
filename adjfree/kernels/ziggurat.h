/* Normal numbers by the ziggurat method (Marsaglia and Tsang, 2000), with the random bits used
 * as NumPy's Generator uses them. normal.py describes the layers. */

/* The layout of `bitgen_t`, NumPy's public interface to a bit generator. */
typedef struct {
    void *state;
    uint64_t (*word)(void *);
    uint32_t (*half_word)(void *);
    double (*uniform)(void *);
} Bits;

enum { LAYERS = 256 };

typedef struct {
    double step[2 * LAYERS]; /* the width of a layer over 2^52; then the same, negative */
    double core[LAYERS];     /* below this many steps, a point is under the curve at any height */
    double floor[LAYERS];    /* the height at which a layer starts */
} Layers;

/* A number from beyond `edge`, by Marsaglia's method of 1964. */
static inline __attribute__((always_inline)) double from_tail(Bits bits, double edge)
{
    double excess, height;
    do {
        excess = -log1p(-bits.uniform(bits.state)) * (1 / edge);
        height = -log1p(-bits.uniform(bits.state));
    } while (2 * height <= excess * excess);
    return edge + excess;
}

/* Inlined, so that a generator that is known where this is called is inlined in turn. */
static inline __attribute__((always_inline)) void
fill_normal(Bits bits, const Layers *layers, double *out, size_t count)
{
    for (size_t done = 0; done < count;) {
        /* From the lowest bit: 8 for the layer, 1 for the sign, 52 for the position. The sign is
         * looked up with the layer: a branch on it would be mispredicted every other time. */
        const uint64_t word = bits.word(bits.state);
        const size_t layer = word % LAYERS;
        const int64_t position = word << 3 >> 12;
        const double x = position * layers->step[word % (2 * LAYERS)];
        if (__builtin_expect(position < layers->core[layer], 1)) {
            out[done++] = x;
        } else if (layer == 0) {
            const double size = from_tail(bits, 0x1p52 * layers->step[LAYERS - 1]);
            out[done++] = position & 256 ? -size : size;
        } else {
            const double low = layers->floor[layer], high = layers->floor[layer - 1];
            if (low + (high - low) * bits.uniform(bits.state) < exp(-x * x / 2))
                out[done++] = x;
        }
    }
}
