/* The compiled kernel: nearest centers and cluster sums of dense rows. twin.py is its reference.
 *
 * Rows are taken a tile at a time and turned, so that each vector lane holds one row. A screen in
 * low precision scores all centers for the tile. Where its rounding may have misled it, the
 * centers in question are measured by differences in float64. product.py derives the bound for
 * the float32 screen, and `margin_of` that for the integer one.
 *
 * It uses no libc and no Python, keeps no state, and trusts compiled.py to check all shapes.
 */

#include <stdint.h>
#if defined(__x86_64__)
#include <cpuid.h>
#include <immintrin.h>
#endif

#ifndef LANES
#if defined(__AVX512BW__)
#define LANES 16
#elif defined(__AVX2__)
#define LANES 8
#else
#define LANES 4
#endif
#endif

#define EXPORT __attribute__((visibility("default")))
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 32")
#define VECTOR(type, count) type __attribute__((vector_size(sizeof(type) * (count)), aligned(4), may_alias))

enum {
    /* Two registers of rows against six centers keep twelve sums in registers. */
    TILE = 2 * LANES,
    GROUP = 6,
    /* Rows and centers are scaled to this length for the integer screen. No dot product of two
     * such vectors overflows 32 bits. */
    LENGTH = 32000,
    /* With fewer features or centers, rounding a tile to integers takes more than it saves. With
     * more features, it is too coarse. */
    LEAST_INTEGER_WIDTH = 12,
    LEAST_INTEGER_CENTERS = 19,
    MOST_INTEGER_WIDTH = 1 << 16,
    /* As in twin.py. */
    AXIS_STEPS = 2,
    CUT_STEPS = 3,
    /* The bits of a NaN, which mark the score of a center that the row has already picked. */
    PICKED = -1,
};

#define INF __builtin_inff()
/* As in twin.py. */
#define ESTIMATE_SHARE 0.1f
/* As in relaxing.py. */
#define LEAST_REST 1e-9
#define EPSILON 0x1p-23f
/* More than underflow can take from a score. */
#define TINY 0x1p-100f

typedef int64_t i64;
/* One value for each row of a tile. */
typedef VECTOR(float, TILE) Floats;
typedef VECTOR(int32_t, TILE) Ints;
typedef VECTOR(uint32_t, TILE) Words;
/* One register's worth. */
typedef VECTOR(float, LANES) Register;
typedef VECTOR(double, LANES) WideRegister;
/* The same on every CPU, so that exact distances are summed in one order everywhere. */
typedef VECTOR(float, 4) FourFloats;
typedef VECTOR(double, 4) FourDoubles;

typedef struct {
    const void *values;
    /* The numbers of the rows to take, or null for the first `count`. */
    const i64 *which;
    i64 count, width, is_double;
} Rows;

/* A center's part of a screen: a float32, or two 16-bit integers. */
typedef union {
    float value;
    uint32_t pair;
} Factor;

/* twin.py's `Kernel`, prepared for float32 or float64 rows. */
typedef struct {
    const double *centers, *prices;
    /* The numbers of the `count` centers that are screened. A center's *place* is its index here. */
    const i64 *members;
    /* Rows and centers are taken less `origin`, times `unit`. */
    double *origin;
    /* Zeros, of which `prepare` makes a float32 copy of the origin, and the panel. */
    float *room;
    i64 count, width, is_double;
    double resolution, slack;
    /* `prepare` fills in the rest. The panel has, for each group of centers, their factors feature
     * by feature, their constants, and their scales. */
    Factor *panel;
    double unit, greatest_price;
    i64 is_integer;
} Screen;

/* A tile at work. */
typedef struct {
    const void *rows[TILE];
    Floats norms, scales;
    Floats *features, *scores;
} Tile;

/* For each row of a tile, the best score in a range of places, its place, and the next best. */
typedef struct {
    Floats best, next;
    Ints place;
} Podium;

/* A center, and its exact squared distance without and with its price. */
typedef struct {
    i64 place, label;
    double squared, total;
} Winner;

INLINE Floats choose(Ints mask, Floats yes, Floats no) {
    return (Floats)((mask & (Ints)yes) | (~mask & (Ints)no));
}

INLINE Floats magnitudes(Floats values) { return (Floats)((Ints)values & INT32_MAX); }

INLINE Floats roots(Floats values) {
    UNROLLED for (int lane = 0; lane < TILE; lane++) values[lane] = __builtin_sqrtf(values[lane]);
    return values;
}

/* Only the screen fuses its multiplications, as that could part two exact distances that tie. */
INLINE Floats multiply_add(Floats left, Floats right, Floats sum) {
#pragma STDC FP_CONTRACT ON
    return left * right + sum;
}

/* In each lane, the dot product of two pairs of 16-bit integers. */
INLINE Words multiply_pairs(Words left, Words right) {
#if LANES == 16 && defined(__AVX512BW__)
    union { Words all; __m512i half[2]; } a = {left}, b = {right};
    UNROLLED for (int n = 0; n < 2; n++) a.half[n] = _mm512_madd_epi16(a.half[n], b.half[n]);
    return a.all;
#elif defined(__AVX2__)
    union { Words all; __m256i part[TILE / 8]; } a = {left}, b = {right};
    UNROLLED for (int n = 0; n < TILE / 8; n++) a.part[n] = _mm256_madd_epi16(a.part[n], b.part[n]);
    return a.all;
#else
    /* NEON has no such instruction, and its integers would be no quicker than its floats. */
#define FLOATS_ONLY
    return left & right;
#endif
}

/* Adding 1.5 * 2^23 leaves the nearest integer in a float's low bits. */
#define ROUNDER 0x1.8p23f

INLINE const void *row_at(const Rows *rows, i64 position) {
    i64 number = rows->which ? rows->which[position] : position;
    return (const char *)rows->values + number * rows->width * (rows->is_double ? 8 : 4);
}

INLINE void fetch(const Rows *rows, i64 position) {
    const char *row = row_at(rows, position);
    i64 bytes = rows->width * (rows->is_double ? 8 : 4);
    for (i64 at = 0; at < bytes; at += 64) __builtin_prefetch(row + at, 0, 3);
    __builtin_prefetch(row + bytes - 1, 0, 3);
}

INLINE double value_at(const void *row, int is_double, i64 column) {
    return is_double ? ((const double *)row)[column] : ((const float *)row)[column];
}

INLINE FourDoubles four_at(const void *row, int is_double, i64 column) {
    if (is_double) return *(const FourDoubles *)((const double *)row + column);
    return __builtin_convertvector(*(const FourFloats *)((const float *)row + column), FourDoubles);
}

/* ---- Exact distances ---- */

/* The squared distance. With `sums`, it also adds the weighted offset to them. */
INLINE double offset_from(const double *center, const void *row, int is_double, i64 width,
                          double *sums, double weight) {
    FourDoubles squares[2] = {{0}, {0}};
    i64 column = 0;
    for (; column + 8 <= width; column += 8) {
        UNROLLED for (int half = 0; half < 2; half++) {
            i64 at = column + 4 * half;
            FourDoubles offsets = four_at(row, is_double, at) - four_at(center, 1, at);
            squares[half] += offsets * offsets;
            if (sums) *(FourDoubles *)(sums + at) += weight * offsets;
        }
    }
    FourDoubles both = squares[0] + squares[1];
    double squared = (both[0] + both[2]) + (both[1] + both[3]);
    for (; column < width; column++) {
        double offset = value_at(row, is_double, column) - center[column];
        squared += offset * offset;
        if (sums) sums[column] += weight * offset;
    }
    return squared;
}

/* A tie goes to the smaller coordinates, and between equal centers to the smaller number. */
static int wins_tie(const Screen *screen, i64 label, i64 other) {
    const double *own = screen->centers + label * screen->width;
    const double *others = screen->centers + other * screen->width;
    for (i64 column = 0; column < screen->width; column++)
        if (own[column] != others[column]) return own[column] < others[column];
    return label < other;
}

/* Measures the center at `place`, and makes it the winner if it is nearer. */
static void challenge(const Screen *screen, const void *row, int is_double, i64 place,
                      Winner *winner) {
    i64 label = screen->members[place], width = screen->width;
    const double *center = screen->centers + label * width;
    double squared = is_double ? offset_from(center, row, 1, width, 0, 0)
                               : offset_from(center, row, 0, width, 0, 0);
    if (squared <= screen->resolution) squared = 0;
    double total = squared + (screen->prices ? screen->prices[label] : 0);
    if (winner->label < 0 || total < winner->total ||
        (total == winner->total && wins_tie(screen, label, winner->label)))
        *winner = (Winner){place, label, squared, total};
}

/* Measures each center of a range that the screen leaves in the running for one row. */
static void settle(const Screen *screen, const Tile *tile, int is_double, int lane, i64 start,
                   i64 end, const Podium *podium, float cutoff, Winner *winner) {
    if (podium->next[lane] > cutoff) {
        challenge(screen, tile->rows[lane], is_double, podium->place[lane], winner);
        return;
    }
    const Factor *scores = (const Factor *)tile->scores + lane;
    for (i64 place = start; place < end; place++) {
        Factor score = scores[place * TILE];
        if (!(score.value > cutoff) && score.pair != (uint32_t)PICKED)
            challenge(screen, tile->rows[lane], is_double, place, winner);
    }
}

/* ---- The screen ---- */

/* A power of two that brings `spread` near 2^30, which leaves float32 room on both sides. */
static double unit_for(double spread, int is_double) {
    union { double value; i64 bits; } number = {spread};
    i64 power = spread > 0 ? 30 + 1023 - (number.bits >> 52) : 0, most = is_double ? 500 : 100;
    number.bits = (1023 + (power > most ? most : power < -most ? -most : power)) << 52;
    return number.value;
}

INLINE i64 steps_of(const Screen *screen) {
    return screen->is_integer ? (screen->width + 1) / 2 : screen->width;
}

EXPORT void prepare(Screen *screen) {
    i64 width = screen->width, count = screen->count, is_double = screen->is_double;
    screen->panel = (Factor *)screen->room + width;
    double *origin = screen->origin, spread = 0;
    for (i64 column = 0; column < width; column++) {
        screen->room[column] = (float)origin[column];
        if (!is_double) origin[column] = screen->room[column];
    }
    for (i64 place = 0; place < count; place++) {
        const double *center = screen->centers + screen->members[place] * width;
        for (i64 column = 0; column < width; column++) {
            double reach = __builtin_fabs(center[column] - origin[column]);
            spread = reach > spread ? reach : spread;
        }
    }
    double unit = screen->unit = unit_for(spread, is_double);
#ifndef FLOATS_ONLY
    /* Prices let far centers compete, and the integers' error grows with the distance. */
    screen->is_integer = !screen->prices && count >= LEAST_INTEGER_CENTERS &&
                         width >= LEAST_INTEGER_WIDTH && width <= MOST_INTEGER_WIDTH;
#endif
    i64 steps = steps_of(screen);
    for (i64 place = 0; place < count; place++) {
        i64 label = screen->members[place];
        const double *center = screen->centers + label * width;
        Factor *factors = screen->panel + place / GROUP * GROUP * (steps + 2) + place % GROUP;
        double norm = 0, price = screen->prices ? screen->prices[label] * unit * unit : 0;
        for (i64 column = 0; column < width; column++) {
            double value = (center[column] - origin[column]) * unit;
            norm += value * value;
            if (!screen->is_integer) factors[column * GROUP].value = (float)(-2 * value);
        }
        if (screen->is_integer) {
            double scale = (float)(__builtin_sqrt(norm + TINY) / LENGTH), gain = unit / scale;
            i64 squares = 0;
            for (i64 column = 0; column < width; column++) {
                Factor rounded = {(float)((center[column] - origin[column]) * gain) + ROUNDER};
                int16_t whole = (int16_t)rounded.pair;
                squares += whole * whole;
                factors[column / 2 * GROUP].pair |= (rounded.pair & 0xffff) << (column % 2 * 16);
            }
            /* A norm that is out of range must stay so. */
            if (norm < 0x1p120) norm = squares * scale * scale;
            factors[(steps + 1) * GROUP].value = (float)(-2 * scale);
        }
        factors[steps * GROUP].value = (float)(norm + price);
        if (!(__builtin_fabs(price) <= screen->greatest_price))
            screen->greatest_price = __builtin_fabs(price);
    }
}

/* One stage of turning a square of registers: it swaps blocks of `size` across the diagonal. */
#define LOWER(lane, size) ((lane) & (size) ? LANES + (lane) - (size) : (lane))
#define UPPER(lane, size) ((lane) & (size) ? LANES + (lane) : (lane) + (size))
#define FOUR(pick, from, size) \
    pick(from, size), pick(from + 1, size), pick(from + 2, size), pick(from + 3, size)
#if LANES == 4
#define ALL(pick, size) FOUR(pick, 0, size)
#elif LANES == 8
#define ALL(pick, size) FOUR(pick, 0, size), FOUR(pick, 4, size)
#else
#define ALL(pick, size) \
    FOUR(pick, 0, size), FOUR(pick, 4, size), FOUR(pick, 8, size), FOUR(pick, 12, size)
#endif
#define SWAP_BLOCKS(square, size)                                                     \
    UNROLLED for (int n = 0; n < LANES; n++) if (!(n & size)) {                       \
        Register low = square[n], high = square[n + size];                            \
        square[n] = __builtin_shufflevector(low, high, ALL(LOWER, size));             \
        square[n + size] = __builtin_shufflevector(low, high, ALL(UPPER, size));      \
    }

INLINE void transpose(Register square[LANES]) {
#if LANES > 8
    SWAP_BLOCKS(square, 8)
#endif
#if LANES > 4
    SWAP_BLOCKS(square, 4)
#endif
    SWAP_BLOCKS(square, 2)
    SWAP_BLOCKS(square, 1)
}

INLINE Register shifted(const Screen *screen, const void *row, int is_double, i64 column) {
    if (!is_double)
        return (*(const Register *)((const float *)row + column) -
                *(const Register *)(screen->room + column)) * (float)screen->unit;
    WideRegister values = *(const WideRegister *)((const double *)row + column) -
                          *(const WideRegister *)(screen->origin + column);
    return __builtin_convertvector(values * screen->unit, Register);
}

/* Writes the tile's rows, shifted and scaled, as one vector for each feature. */
INLINE void turn(Screen screen, Tile *tile, int is_double) {
    Floats *features = tile->features;
    if (screen.width < LANES) {
        for (i64 column = 0; column < screen.width; column++)
            UNROLLED for (int half = 0; half < 2; half++) {
                const void **rows = tile->rows + half * LANES;
                WideRegister wide;
                Register narrow;
                UNROLLED for (int n = 0; n < LANES; n++) {
                    if (is_double) wide[n] = ((const double *)rows[n])[column];
                    else narrow[n] = ((const float *)rows[n])[column];
                }
                if (is_double)
                    narrow = __builtin_convertvector((wide - screen.origin[column]) * screen.unit,
                                                     Register);
                else
                    narrow = (narrow - screen.room[column]) * (float)screen.unit;
                ((Register *)(features + column))[half] = narrow;
            }
        return;
    }
    for (int half = 0; half < 2; half++)
        for (i64 next = 0; next < screen.width; next += LANES) {
            /* The last square overlaps the one before it, so nothing is read beyond a row. */
            i64 column = next + LANES <= screen.width ? next : screen.width - LANES;
            Register square[LANES];
            UNROLLED for (int n = 0; n < LANES; n++)
                square[n] = shifted(&screen, tile->rows[half * LANES + n], is_double, column);
            transpose(square);
            UNROLLED for (int n = 0; n < LANES; n++)
                ((Register *)(features + column + n))[half] = square[n];
        }
}

/* Replaces each two features by a pair of integers, and the norms by those of the rounded rows. */
INLINE void round_to_pairs(Tile *tile, i64 steps) {
    tile->scales = roots(tile->norms + TINY) / (float)LENGTH;
    Floats gains = 1 / tile->scales, rounder = (Floats){0} + ROUNDER, *features = tile->features;
    Words squares = {0};
    for (i64 step = 0; step < steps; step++) {
        Words low = (Words)multiply_add(features[2 * step], gains, rounder);
        Words high = (Words)multiply_add(features[2 * step + 1], gains, rounder);
        Words pairs = (low & 0xffff) | (high << 16);
        squares += multiply_pairs(pairs, pairs);
        features[step] = (Floats)pairs;
    }
    tile->norms = __builtin_convertvector((Ints)squares, Floats) * tile->scales * tile->scales;
}

INLINE void score_floats(const Factor *factors, const Tile *tile, i64 steps, Floats *scores) {
    Floats sums[GROUP], zero = {0};
    UNROLLED for (int n = 0; n < GROUP; n++) sums[n] = factors[steps * GROUP + n].value - zero;
    for (i64 step = 0; step < steps; step++, factors += GROUP) {
        Floats feature = tile->features[step];
        UNROLLED for (int n = 0; n < GROUP; n++)
            sums[n] = multiply_add(feature, factors[n].value - zero, sums[n]);
    }
    UNROLLED for (int n = 0; n < GROUP; n++) scores[n] = sums[n];
}

INLINE void score_pairs(const Factor *factors, const Tile *tile, i64 steps, Floats *scores) {
    Words sums[GROUP], zero = {0};
    UNROLLED for (int n = 0; n < GROUP; n++) sums[n] = zero;
    for (i64 step = 0; step < steps; step++, factors += GROUP) {
        Words pairs = (Words)tile->features[step];
        UNROLLED for (int n = 0; n < GROUP; n++)
            sums[n] += multiply_pairs(pairs, zero + factors[n].pair);
    }
    UNROLLED for (int n = 0; n < GROUP; n++)
        scores[n] = multiply_add(__builtin_convertvector((Ints)sums[n], Floats),
                                 tile->scales * factors[GROUP + n].value,
                                 factors[n].value - (Floats){0});
}

/* Takes the tile that begins at row `first`, and scores all centers. A score is the squared
 * distance plus the price, less the row's own norm. */
static void score_tile(const Screen *screen, const Rows *rows, i64 first, Tile *tile) {
    i64 width = screen->width, steps = steps_of(screen), last = rows->count - 1;
    /* A ragged tile repeats its last row. */
    for (int lane = 0; lane < TILE; lane++)
        tile->rows[lane] = row_at(rows, first + lane < last ? first + lane : last);
    if (rows->is_double)
        turn(*screen, tile, 1);
    else
        turn(*screen, tile, 0);
    Floats *features = tile->features, even = {0}, odd = {0};
    features[width] = (Floats){0};
    for (i64 column = 0; column < width; column += 2) {
        even = multiply_add(features[column], features[column], even);
        odd = multiply_add(features[column + 1], features[column + 1], odd);
    }
    tile->norms = even + odd;
    if (screen->is_integer) round_to_pairs(tile, steps);
    const Factor *factors = screen->panel;
    i64 ahead = first + TILE, end = first + 2 * TILE < last ? first + 2 * TILE : last;
    /* The CPU foresees narrow rows by itself, if they come in order. */
    i64 fetched_a_group = rows->which || width > 16 ? 1 + TILE * GROUP / screen->count : 0;
    for (i64 place = 0; place < screen->count; place += GROUP, factors += GROUP * (steps + 2)) {
        /* The next tile comes from memory meanwhile. */
        for (i64 n = 0; n < fetched_a_group && ahead < end; n++) fetch(rows, ahead++);
        if (screen->is_integer)
            score_pairs(factors, tile, steps, tile->scores + place);
        else
            score_floats(factors, tile, steps, tile->scores + place);
    }
}

/* A NaN never wins, so the place is always in the range. If the next best is not wanted, it is
 * -INF, as if every center were still in the running. */
INLINE Podium podium_of(const Tile *tile, i64 start, i64 end, int wants_next) {
    Floats best = (Floats){0} + INF, next = wants_next ? best : -best;
    Ints at = (Ints){0} + (int32_t)start, place = at;
    for (i64 n = start; n < end; n++, at += 1) {
        Floats score = tile->scores[n];
        Floats loser = choose(best > score, best, score), better = choose(score < best, score, best);
        place = (Ints)choose((Ints)better == (Ints)best, (Floats)place, (Floats)at);
        if (wants_next) next = choose(loser < next, loser, next);
        best = better;
    }
    return (Podium){best, next, place};
}

/* How far above the best score that of the truly nearest center can lie.
 *
 * Integer scores are those of the rounded row and center, which have each moved by at most
 * sqrt(width) / 2 / LENGTH of their length. As |c| <= |x| + D, a distance D is off by at most
 * e = that share of 2|x| + D. Two squared distances are then off by at most 4eD + 4e^2 together. */
INLINE Floats margin_of(const Screen *screen, const Tile *tile, Floats best) {
    Floats norms = tile->norms, squared = magnitudes(norms + best);
    float epsilon = 0.55f * EPSILON * (8 + (screen->is_integer ? 0 : screen->width));
    Floats rounding = epsilon * (10 * norms + 6 * squared + 8 * (float)screen->greatest_price);
    if (!screen->is_integer) return rounding + TINY;
    float share = 1.05f * (0.5f * __builtin_sqrtf(screen->width) + 0.02f) / LENGTH;
    Floats distance = roots(squared + rounding + TINY);
    Floats error = share * (2 * roots(norms + TINY) + distance);
    return rounding + 4 * error * (distance + 2 * error) + TINY;
}

INLINE Tile tile_in(void *scratch, i64 width) {
    Tile tile;
    tile.features = (Floats *)(((uintptr_t)scratch + 63) & ~(uintptr_t)63);
    tile.scores = tile.features + width + 1;
    return tile;
}

/* Each row of the tile picks its nearest center that is left in a range. Gives the gaps.
 * With no `squared` it only writes labels, and no further pick may follow. */
INLINE Floats pick_among(const Screen *screen, Tile *tile, int is_double, int lanes, i64 start,
                         i64 end, int is_exact, i64 *labels, double *squared) {
    Podium podium = is_exact ? podium_of(tile, start, end, 1) : podium_of(tile, start, end, 0);
    Floats margin = margin_of(screen, tile, podium.best), cutoff = podium.best + margin;
    Floats totals = tile->norms + podium.best;
    double to_rows = 1 / screen->unit / screen->unit;
    Ints is_apart = podium.next > cutoff;
    Ints is_fine = margin < (float)(screen->slack / to_rows) + ESTIMATE_SHARE * magnitudes(totals);
    if (is_exact) is_fine &= is_apart;
    const i64 *members = screen->members;
    const double *prices = screen->prices;
    for (int lane = 0; lane < lanes; lane++) {
        i64 place = podium.place[lane];
        double distance = totals[lane] * to_rows - (prices ? prices[members[place]] : 0);
        if (!is_fine[lane]) {
            Winner winner = {place, -1, INF, INF};
            settle(screen, tile, is_double, lane, start, end, &podium, cutoff[lane], &winner);
            place = winner.place, distance = winner.squared;
        }
        labels[lane] = members[place];
        if (!squared) continue;
        squared[lane] = distance < 0 ? 0 : distance;
        ((Factor *)tile->scores)[place * TILE + lane].pair = PICKED;
    }
    return choose(is_apart, podium.next - podium.best, (Floats){0});
}

/* ---- What Python calls. twin.py says what each does. ---- */

/* How many bytes of scratch `label`, `nearest`, `follow` and `improve` need. */
EXPORT i64 scratch_bytes(const Screen *screen) {
    return 64 + sizeof(Floats) * (screen->width + 1 + screen->count + GROUP);
}

EXPORT i64 room_bytes(const Screen *screen) {
    return sizeof(Factor) * (screen->count + GROUP + 1) * (screen->width + 2);
}

/* This and the next three are for the rows between `from` and `to`. */
EXPORT void label(const Screen *screen, const Rows *rows, i64 from, i64 to, void *scratch,
                  i64 *labels) {
    Tile tile = tile_in(scratch, screen->width);
    for (i64 first = from; first < to; first += TILE) {
        int lanes = to - first < TILE ? to - first : TILE;
        score_tile(screen, rows, first, &tile);
        pick_among(screen, &tile, rows->is_double, lanes, 0, screen->count, 1, labels + first, 0);
    }
}

/* `ranges` has a start and an end for each pick. */
EXPORT void nearest(const Screen *screen, const Rows *rows, i64 from, i64 to, void *scratch,
                    const i64 *ranges, i64 picks, i64 exact, i64 *labels,
                    double *squared, double *gaps) {
    Tile tile = tile_in(scratch, screen->width);
    double to_rows = 1 / screen->unit / screen->unit;
    for (i64 first = from; first < to; first += TILE) {
        int lanes = to - first < TILE ? to - first : TILE;
        score_tile(screen, rows, first, &tile);
        for (i64 pick = 0, at = first; pick < picks; pick++, at += rows->count) {
            Floats gap = pick_among(screen, &tile, rows->is_double, lanes, ranges[2 * pick],
                                    ranges[2 * pick + 1], pick < exact, labels + at,
                                    squared + at);
            if (pick == 0 && exact)
                for (int lane = 0; lane < lanes; lane++) gaps[first + lane] = gap[lane] * to_rows;
        }
    }
}

/* `labels` and `squared` have two lines of `length`. There are `k` centers, members or not. */
EXPORT void follow(const Screen *screen, const Rows *rows, i64 from, i64 to, void *scratch,
                   const uint8_t *has_changed, uint64_t k, i64 length, i64 *labels,
                   double *squared, double *floors, uint8_t *is_unsure) {
    Tile tile = tile_in(scratch, screen->width);
    for (i64 first = from; first < to; first += TILE) {
        int lanes = to - first < TILE ? to - first : TILE;
        /* For each row, the two nearest members and then the two centers that it knew. */
        i64 met[4][TILE];
        double distances[4][TILE];
        score_tile(screen, rows, first, &tile);
        for (int pick = 0; pick < 2; pick++)
            pick_among(screen, &tile, rows->is_double, lanes, 0, screen->count, 0, met[pick],
                       distances[pick]);
        for (int lane = 0; lane < lanes; lane++) {
            i64 number = rows->which[first + lane];
            for (int n = 0; n < 2; n++) {
                uint64_t label = met[2 + n][lane] = labels[n * length + number];
                int is_stale = label >= k || has_changed[label];
                /* By an index, as a branch here would be mispredicted half the time. */
                distances[2 + n][lane] = (double[]){squared[n * length + number], INF}[is_stale];
            }
            int new = distances[1][lane] < distances[0][lane];
            int old = 2 + (distances[3][lane] < distances[2][lane]);
            int best = distances[old][lane] < distances[new][lane] ? old : new;
            int rival = new + old - best, mate = best ^ 1;
            int next = distances[mate][lane] < distances[rival][lane] ? mate : rival;
            labels[number] = met[best][lane], labels[length + number] = met[next][lane];
            double nearest = distances[best][lane], second = distances[next][lane];
            squared[number] = nearest, squared[length + number] = second;
            is_unsure[first + lane] = nearest > floors[number];
            floors[number] = second < floors[number] ? second : floors[number];
        }
    }
}

/* `labels` and `squared` have an entry for every row, taken or not. */
EXPORT void improve(const Screen *screen, const Rows *rows, i64 from, i64 to, void *scratch,
                    i64 k, i64 *labels, double *squared) {
    Tile tile = tile_in(scratch, screen->width);
    double to_rows = 1 / screen->unit / screen->unit;
    for (i64 first = from; first < to; first += TILE) {
        int lanes = to - first < TILE ? to - first : TILE;
        score_tile(screen, rows, first, &tile);
        Podium podium = podium_of(&tile, 0, screen->count, 1);
        Floats margin = margin_of(screen, &tile, podium.best), cutoff = podium.best + margin;
        Floats least = tile.norms + podium.best - margin;
        for (int lane = 0; lane < lanes; lane++) {
            i64 number = rows->which[first + lane];
            if (least[lane] * to_rows > squared[number] + screen->resolution) continue;
            Winner winner = {0, labels[number] < k ? labels[number] : -1, squared[number], squared[number]};
            settle(screen, &tile, rows->is_double, lane, 0, screen->count, &podium, cutoff[lane],
                   &winner);
            labels[number] = winner.label < 0 ? screen->members[0] : winner.label;
            squared[number] = winner.squared;
        }
    }
}

INLINE void tally_as(int is_double, int with_sums, const double *centers, double resolution,
                     const Rows *rows, const i64 *labels, const double *weights, const i64 *slots,
                     double *masses, double *costs, double *sums, double *squared) {
    i64 width = rows->width;
    for (i64 position = 0; position < rows->count; position++) {
        i64 label = labels[position];
        double weight = weights ? weights[position] : 1;
        double *own = with_sums ? sums + slots[label] * width : 0;
        if (with_sums && !own) __builtin_unreachable();
        double found = offset_from(centers + label * width, row_at(rows, position), is_double,
                                   width, own, weight);
        squared[position] = found = found <= resolution ? 0 : found;
        masses[label] += weight;
        costs[label] += weight * found;
    }
}

/* It adds to `masses`, `costs` and, if given, to each label's slot in `sums`. */
EXPORT void tally(const double *centers, double resolution, const Rows *rows, const i64 *labels,
                  const double *weights, const i64 *slots, double *masses, double *costs,
                  double *sums, double *squared) {
#define TALLY(is_double, with_sums)                                                            \
    tally_as(is_double, with_sums, centers, resolution, rows, labels, weights, slots, masses,  \
             costs, sums, squared)
    if (rows->is_double)
        sums ? TALLY(1, 1) : TALLY(1, 0);
    else
        sums ? TALLY(0, 1) : TALLY(0, 0);
}

/* `squared` has `most` entries for each row, of which its range fills the first. */
EXPORT void distances_in_ranges(const double *centers, double resolution, const Rows *rows,
                                const i64 *starts, const i64 *ends, i64 most, double *squared) {
    enum { AHEAD = 8 };
    i64 width = rows->width;
    for (i64 position = 0; position < rows->count; position++, squared += most) {
        const void *row = row_at(rows, position);
        const double *center = centers + starts[position] * width;
        /* The ranges lie anywhere in what may be far more centers than the CPU's cache holds. */
        if (position + AHEAD < rows->count)
            for (i64 value = 0; value < most * width && value < AHEAD * 8; value += 8)
                __builtin_prefetch(centers + starts[position + AHEAD] * width + value);
        for (i64 place = 0; place < ends[position] - starts[position]; place++, center += width) {
            double found = rows->is_double ? offset_from(center, row, 1, width, 0, 0)
                                           : offset_from(center, row, 0, width, 0, 0);
            squared[place] = found <= resolution ? 0 : found;
        }
    }
}

/* The dot product of `axis` with the row's offset from `mean`. */
INLINE double along(const double *axis, const double *mean, const void *row, int is_double,
                    i64 width) {
    FourDoubles sums = {0};
    i64 at = 0;
    for (; at + 4 <= width; at += 4)
        sums += (four_at(row, is_double, at) - four_at(mean, 1, at)) * four_at(axis, 1, at);
    double sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (; at < width; at++) sum += (value_at(row, is_double, at) - mean[at]) * axis[at];
    return sum;
}

INLINE double halve_as(int is_double, const Rows *rows, const double *weights, double *halves, double *scratch) {
    i64 width = rows->width, count = rows->count;
    double *mean = scratch, *axis = mean + width, *sums = axis + width, mass = 0, saving = 0;
#define EACH_COLUMN for (i64 column = 0; column < width; column++)
    /* Offsets are from the first row until the mean is known. */
    EACH_COLUMN mean[column] = value_at(row_at(rows, 0), is_double, column), sums[column] = 0;
    for (i64 n = 0; n < count; n++) {
        if (n + 8 < count) fetch(rows, n + 8);
        offset_from(mean, row_at(rows, n), is_double, width, sums, weights[rows->which[n]]);
        mass += weights[rows->which[n]];
    }
    EACH_COLUMN mean[column] += sums[column] /= mass;
    EACH_COLUMN sums[column] = -sums[column];
    for (int step = 0;; step++) {
        double longest = 0x1p-1000;
        EACH_COLUMN if (__builtin_fabs(sums[column]) > longest) longest = __builtin_fabs(sums[column]);
        EACH_COLUMN axis[column] = sums[column] / longest, sums[column] = 0;
        if (step == AXIS_STEPS) break;
        for (i64 n = 0; n < count; n++) {
            double reach = along(axis, mean, row_at(rows, n), is_double, width);
            offset_from(mean, row_at(rows, n), is_double, width, sums, weights[rows->which[n]] * reach);
        }
    }
    double middle = 0;
    for (int step = 0; step < CUT_STEPS; step++) {
        double masses[2] = {0, 0}, apart = 0;
        EACH_COLUMN sums[column] = sums[width + column] = 0;
        for (i64 n = 0; n < count; n++) {
            int side = along(axis, mean, row_at(rows, n), is_double, width) <= middle;
            offset_from(mean, row_at(rows, n), is_double, width, sums + side * width, weights[rows->which[n]]);
            masses[side] += weights[rows->which[n]];
        }
        if (masses[0] == 0 || masses[1] == 0) break;
        middle = 0;
        EACH_COLUMN {
            double one = sums[column] / masses[0], other = sums[width + column] / masses[1];
            halves[column] = mean[column] + one, halves[width + column] = mean[column] + other;
            axis[column] = one - other;
            middle += (one + other) / 2 * axis[column];
            apart += axis[column] * axis[column];
        }
        saving = masses[0] / mass * masses[1] * apart;
    }
    return saving;
}

/* For the cells between `from` and `to`. A cell's rows lie between two `edges`.
 * `scratch` holds four rows of doubles. */
EXPORT void halve(const Rows *rows, i64 from, i64 to, double *scratch, const double *weights,
                  const i64 *edges, double *savings, double *halves) {
    for (i64 cell = from; cell < to; cell++) {
        i64 first = edges[cell];
        Rows own = *rows;
        own.which += first, own.count = edges[cell + 1] - first;
        double *pair = halves + 2 * cell * own.width;
        savings[cell] = own.is_double ? halve_as(1, &own, weights, pair, scratch)
                                      : halve_as(0, &own, weights, pair, scratch);
    }
}

/* ---- Many small problems, each with centers of its own. relaxing.py is the reference. ---- */

/* One value for each of eight rows, on every CPU, so that sums have one order everywhere. */
enum { EIGHT = 8 };
typedef VECTOR(double, EIGHT) Doubles;
typedef VECTOR(i64, EIGHT) Longs;

/* A problem's rows, eight at a time. Those that fill up the last eight have no weight. */
typedef struct {
    i64 eights, width, k, is_spherical;
    Doubles *features, *weights, *labels, *squared, *members;
    double *centers, *masses;
} Problem;

#define WHERE(condition, yes, no) \
    ((Doubles)(((condition) & (Longs)(yes)) | (~(condition) & (Longs)(no))))
#define EVERYWHERE(value) ((Doubles){0} + (value))

INLINE double total_of(Doubles terms) {
    return ((terms[0] + terms[4]) + (terms[2] + terms[6])) +
           ((terms[1] + terms[5]) + (terms[3] + terms[7]));
}

INLINE Doubles squared_to(Problem own, i64 eight, i64 label) {
    Doubles squared = {0};
    for (i64 column = 0; column < own.width; column++) {
        Doubles offsets =
            own.features[eight * own.width + column] - own.centers[label * own.width + column];
        squared += offsets * offsets;
    }
    return squared;
}

/* Labels the rows, and gives their cost. */
INLINE double label_all(Problem own) {
    Doubles cost = {0};
    for (i64 eight = 0; eight < own.eights; eight++) {
        Doubles best = squared_to(own, eight, 0), labels = {0};
        for (i64 label = 1; label < own.k; label++) {
            Doubles squared = squared_to(own, eight, label);
            labels = WHERE(squared < best, EVERYWHERE((double)label), labels);
            best = WHERE(squared < best, squared, best);
        }
        own.labels[eight] = labels, own.squared[eight] = best;
        cost += own.weights[eight] * best;
    }
    return total_of(cost);
}

/* Moves the centers to their means, and gives what that saves. */
INLINE double move_all(Problem own) {
    double saving = 0;
    for (i64 label = 0; label < own.k; label++) {
        Doubles masses = {0}, *members = own.members;
        for (i64 eight = 0; eight < own.eights; eight++)
            masses += members[eight] =
                WHERE(own.labels[eight] == (double)label, own.weights[eight], EVERYWHERE(0));
        double mass = own.masses[label] = total_of(masses);
        double *center = own.centers + label * own.width, moved = 0, length = 0;
        if (mass == 0) continue;
        for (i64 column = 0; column < own.width; column++) {
            Doubles sums = {0};
            for (i64 eight = 0; eight < own.eights; eight++)
                sums +=
                    members[eight] * (own.features[eight * own.width + column] - center[column]);
            double shift = total_of(sums) / mass, mean = center[column] += shift;
            moved += shift * shift, length += mean * mean;
        }
        if (own.is_spherical && (length = __builtin_sqrt(length)) > 0) {
            for (i64 column = 0; column < own.width; column++) center[column] /= length;
            own.masses[label] *= length, moved -= (1 - length) * (1 - length);
        }
        saving += mass * moved;
    }
    return saving;
}

/* Hands the one row to another cluster whose transfer saves most, if that is above `least`. */
INLINE int transfer_best(Problem own, double least) {
    Doubles most = EVERYWHERE(least), eights = EVERYWHERE(-1), targets = {0};
    for (i64 eight = 0; eight < own.eights; eight++) {
        Doubles weights = own.weights[eight], leaving = {0}, joining = EVERYWHERE(INF), to = {0};
        for (i64 label = 0; label < own.k; label++) {
            Longs is_own = own.labels[eight] == (double)label;
            Doubles change = WHERE(is_own, -weights, weights), after = own.masses[label] + change;
            Doubles cost = squared_to(own, eight, label) * own.masses[label];
            if (own.is_spherical) {
                Doubles length = after * after - change * cost;
                for (int lane = 0; lane < EIGHT; lane++)
                    length[lane] = __builtin_sqrt(length[lane]);
                after = (after + length) / 2;
            }
            cost /= after;
            leaving = WHERE(is_own & (after > LEAST_REST * weights), cost, leaving);
            to = WHERE(~is_own & (cost < joining), EVERYWHERE((double)label), to);
            joining = WHERE(~is_own & (cost < joining), cost, joining);
        }
        Doubles savings = weights * (leaving - joining);
        eights = WHERE(savings > most, EVERYWHERE((double)eight), eights);
        targets = WHERE(savings > most, to, targets);
        most = WHERE(savings > most, savings, most);
    }
    int best = 0;
    for (int lane = 1; lane < EIGHT; lane++) best = most[lane] > most[best] ? lane : best;
    if (eights[best] >= 0) own.labels[(i64)eights[best]][best] = targets[best];
    return eights[best] >= 0;
}

/* A problem's rows lie between two `edges`. `scratch` holds `width` + 4 doubles for each row of the
 * largest problem and for eight more, and then `k` doubles. */
EXPORT void relax(const double *rows, const double *weights, i64 width, const i64 *edges,
                  i64 problems, i64 k, i64 is_spherical, double tol, i64 most_steps,
                  double *scratch, double *centers, double *squared) {
    for (i64 number = 0; number < problems; number++, centers += k * width) {
        i64 first = edges[number], count = edges[number + 1] - first;
        Problem own = {(count + EIGHT - 1) / EIGHT, width, k, is_spherical, (Doubles *)scratch};
        own.weights = own.features + own.eights * width, own.labels = own.weights + own.eights;
        own.squared = own.labels + own.eights, own.members = own.squared + own.eights;
        own.masses = (double *)(own.members + own.eights), own.centers = centers;
        for (i64 n = 0; n < own.eights * EIGHT; n++) {
            const double *row = rows + (first + (n < count ? n : 0)) * width;
            for (i64 column = 0; column < width; column++)
                scratch[(n / EIGHT * width + column) * EIGHT + n % EIGHT] = row[column];
            ((double *)own.weights)[n] = n < count ? weights[first + n] : 0;
        }
        for (i64 step = 0;; step++) {
            double least = tol * label_all(own);
            if (step == most_steps) break;
            if (move_all(own) > least) continue;
            if (!transfer_best(own, least)) break;
            move_all(own);
        }
        for (i64 n = 0; n < count; n++) squared[first + n] = ((double *)own.squared)[n];
    }
}

/* Whether this CPU and its system run the instructions that the rest was compiled to. */
#if defined(__x86_64__)
EXPORT __attribute__((target("no-avx"))) i64 runs_here(void) {
    unsigned a, b, c, d, basic = bit_OSXSAVE | bit_AVX | bit_FMA, more = bit_AVX2, saved = 0x06;
#if defined(__AVX512BW__)
    basic |= bit_F16C, more |= bit_AVX512F | bit_AVX512BW | bit_AVX512DQ | bit_AVX512VL, saved = 0xe6;
#endif
    __cpuid(0, a, b, c, d);
    if (a < 7) return 0;
    __cpuid(1, a, b, c, d);
    if ((c & basic) != basic) return 0;
    __cpuid_count(7, 0, a, b, c, d);
    __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    return (b & more) == more && (a & saved) == saved;
}
#else
EXPORT i64 runs_here(void) { return 1; }
#endif
