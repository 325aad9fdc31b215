/* A stand-in for a simulator: heat spreads along a rod with cold ends.
   Reads the first temperatures as raw doubles, and writes the last ones. */
#include <stdio.h>

enum { CELLS = 40, STEPS = 3 };

int main(void) {
    double rod[CELLS + 2] = {0};
    if (fread(rod + 1, sizeof(double), CELLS, stdin) != CELLS) {
        fputs("heat: too few numbers\n", stderr);
        return 1;
    }
    for (int step = 0; step < STEPS; step++) {
        double left = 0;
        for (int cell = 1; cell <= CELLS; cell++) {
            double here = rod[cell];
            rod[cell] += 0.2 * (left - 2 * here + rod[cell + 1]);
            left = here;
        }
    }
    return fwrite(rod + 1, sizeof(double), CELLS, stdout) != CELLS;
}
