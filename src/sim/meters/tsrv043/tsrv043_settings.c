/* The TSRV-043's holding registers: who may write what, within which range, and what follows. */
#include "tsrv043.h"

#define WORK TSRV_WORK
#define SERVICE TSRV_SERVICE
#define SETUP TSRV_SETUP
#define ANY_WORD 0, 65535
#define ANY_LONG 0, 4294967295.0

typedef struct {
    uint32_t first, last;
    uint32_t step; /* between values of this row */
    TsrvLevel level;
    double min, max, initial;
} Row;

/* A register that is in no row is unused: it takes any write and reads 0. */
static const Row rows[] = {
    {400001, 400001, 1, WORK, 1, 247, 1},   /* RS-232 address */
    {400002, 400002, 1, WORK, 0, 2, 2},     /* baud rate */
    {400003, 400003, 1, WORK, 0, 255, 50},  /* reply delay */
    {400004, 400004, 1, WORK, 0, 2, 0},     /* flow control */
    {400005, 400005, 1, WORK, 0, 1, 0},     /* modem */
    {400006, 400006, 1, WORK, 0, 15, 0},    /* rings */
    {400007, 400007, 1, SERVICE, 0, 1, 0},  /* RS-232 lock */
    {400008, 400011, 1, SERVICE, 0, 2, 1},  /* thermometers 1-4 in use */
    {400012, 400012, 1, SERVICE, 0, 2, 0},  /* and 5 not */
    {400013, 400017, 1, SERVICE, 0, 5, 2},  /* their type */
    {400018, 400022, 1, SERVICE, 0, 1, 1},  /* contract value on a fault */
    {400023, 400023, 1, SERVICE, 0, 7, 1},  /* cold water temperature source */
    {400024, 400028, 1, SERVICE, 0, 10, 0}, /* averaging */
    {400029, 400029, 1, WORK, 0, 0, 0},
    {400031, 400032, 1, SERVICE, 0, 1, 1},  /* gauges 1-2 in use */
    {400033, 400034, 1, SERVICE, 0, 1, 0},  /* and 3-4 not */
    {400035, 400038, 1, SERVICE, 0, 1, 0},  /* absolute or gauge pressure */
    {400039, 400042, 1, SERVICE, 0, 2, 2},  /* current range */
    {400043, 400046, 1, SERVICE, 0, 1, 0},  /* without mains */
    {400047, 400050, 1, SERVICE, 0, 1, 1},  /* contract value on a fault */
    {400051, 400051, 1, SERVICE, 0, 5, 0},  /* cold water pressure source */
    {400052, 400052, 1, SERVICE, 0, 1, 0},  /* atmospheric pressure source */
    {400053, 400056, 1, SERVICE, 0, 10, 0}, /* averaging */
    {400057, 400057, 1, WORK, 0, 0, 0},
    {400060, 400064, 1, SERVICE, 0, 5, 1},  /* enthalpy and density */
    {400067, 400072, 1, SERVICE, 0, 1, 0},  /* inputs' active level */
    {400073, 400076, 1, SERVICE, 0, 1, 1},  /* inputs 1-4 count pulses */
    {400077, 400078, 1, SERVICE, 0, 5, 0},  /* inputs 5-6 */
    {400079, 400084, 1, SERVICE, 0, 1, 0},  /* without mains */
    {400091, 400094, 1, SERVICE, 0, 1, 1},  /* highest frequency */
    {400097, 400100, 1, SERVICE, 0, 15, 0}, /* inputs 5-6 as signals */
    {400105, 400110, 1, SERVICE, 0, 5, 0},  /* density index */
    {400116, 400118, 1, SERVICE, 0, 2, 0},  /* mass balance */
    {400119, 400119, 1, SERVICE, 0, 3, 1},  /* system 1: heating */
    {400120, 400120, 1, SERVICE, 0, 3, 2},  /* system 2: hot water */
    {400121, 400121, 1, SERVICE, 0, 3, 0},
    {400122, 400122, 1, SERVICE, 0, 4, 3},     /* system 4: their sum */
    {400123, 400125, 1, SERVICE, 0, 2, 0},     /* balance reaction */
    {400127, 400148, 1, SERVICE, 0, 1, 0},     /* abnormal and recorded situations */
    {400151, 400151, 1, SERVICE, 0, 23, 0},    /* billing hour */
    {400152, 400152, 1, SERVICE, 1, 28, 1},    /* billing day */
    {400153, 400155, 1, SERVICE, 0, 1, 0},     /* erase, initialise, reset totals */
    {400156, 400156, 1, WORK, 0, 1, 0},        /* daylight saving */
    {400158, 400158, 1, WORK, 0, 1, 0},        /* display off */
    {400159, 400159, 1, SETUP, 0, 1, 0},       /* display power */
    {400161, 400163, 1, SERVICE, 0, 1, 0},     /* initialise all, firmware, restart */
    {400164, 400168, 1, SERVICE, ANY_WORD, 0}, /* debug ports */
    {400169, 400180, 1, SERVICE, 0, 1, 1},     /* flow limit reactions */
    {400182, 400182, 1, SERVICE, 0, 1, 0},     /* time balance */
    {400183, 400183, 1, WORK, 26, 38, 32},     /* contrast */
    {400185, 400185, 1, WORK, 0, 2, 0},        /* display units, to 400196 */
    {400186, 400186, 1, WORK, 0, 3, 0},
    {400187, 400191, 1, WORK, 0, 1, 0},
    {400192, 400193, 1, WORK, 0, 2, 0},
    {400194, 400196, 2, WORK, 0, 3, 0},
    {400195, 400195, 1, WORK, 0, 2, 0},
    {400197, 400197, 1, SERVICE, 0, 1, 0},  /* RS-485 lock */
    {400198, 400198, 1, WORK, 1, 247, 1},   /* RS-485 address */
    {400199, 400199, 1, WORK, 0, 2, 2},     /* baud rate */
    {400200, 400200, 1, WORK, 0, 255, 50},  /* reply delay */
    {400202, 400202, 1, SERVICE, 0, 15, 0}, /* leak formula */

    {416385, 416390, 5, WORK, 0, 1000, 20},            /* byte time-outs */
    {416386, 416386, 1, SERVICE, 2, 3600, 6},          /* processing period */
    {416387, 416387, 1, SERVICE, 2, 3600, 360},        /* the same on battery */
    {416405, 416405, 1, SERVICE, 0x301, 0x71F, 0x501}, /* summer begins */
    {416406, 416406, 1, SERVICE, 0x801, 0xC1F, 0xA01}, /* winter begins */
    {416408, 416413, 1, SERVICE, 0, 1, 0},             /* input level checks */
    {416414, 416419, 1, SERVICE, 1, 900, 60},          /* and their times */
    {416420, 416420, 1, SERVICE, ANY_WORD, 0x1043},    /* Q1 = M1 (h1 - h2) */
    {416421, 416421, 1, SERVICE, ANY_WORD, 0x34D5},    /* Q2 = M3 (h3 - hc) - M4 (h4 - hc) */
    {416422, 416422, 1, SERVICE, ANY_WORD, 0},
    {416423, 416423, 1, SERVICE, ANY_WORD, 3}, /* Q4 = Q1 + Q2 */
    {416425, 416425, 1, SERVICE, ANY_WORD, 0}, /* leak flow */
    {416437, 416446, 1, SERVICE, ANY_WORD, 0}, /* conditions */
    {416448, 416463, 1, SETUP, ANY_WORD, 0},   /* verification data */

    {432769, 432769, 2, SETUP, ANY_LONG, 0},        /* serial number */
    {432773, 432773, 2, WORK, 3600, 2145916799, 0}, /* clock */
    {432775, 432775, 2, SERVICE, ANY_LONG, 12},     /* site number */
    {432777, 432805, 2, SERVICE, ANY_LONG, 0},      /* sensors' serial numbers */

    {449153, 449181, 2, SETUP, -0.1, 0.1, 0},           /* thermometer corrections */
    {449193, 449217, 6, SERVICE, -50, 180, 0},          /* lower temperature limits */
    {449195, 449219, 6, SERVICE, 0, 180, 150},          /* upper */
    {449197, 449221, 6, SERVICE, 0, 180, 70},           /* contract */
    {449223, 449223, 2, SERVICE, 0, 180, 15},           /* cold water in summer */
    {449225, 449227, 2, SERVICE, 0, 180, 5},            /* in winter, and by contract */
    {449229, 449229, 2, WORK, 0, 180, 5},               /* remote */
    {449233, 449239, 2, SERVICE, -0.1, 0.1, 0},         /* gauge corrections */
    {449241, 449259, 6, SERVICE, 0, 2.5, 0},            /* pressure at the lowest current */
    {449243, 449261, 6, SERVICE, 0, 2.5, 1.6},          /* at the highest */
    {449245, 449263, 6, SERVICE, -0.2, 0.2, 0},         /* water column */
    {449265, 449283, 6, SERVICE, 0, 2.5, 0},            /* lower pressure limits */
    {449267, 449285, 6, SERVICE, 0, 2.5, 1.6},          /* upper */
    {449269, 449287, 6, SERVICE, 0, 2.5, 0.5},          /* contract */
    {449291, 449291, 2, SERVICE, 0, 2.5, 0.3},          /* cold water by contract */
    {449293, 449293, 2, WORK, 0, 2.5, 0.3},             /* remote */
    {449295, 449295, 2, SERVICE, 0, 0.20265, 0.101325}, /* atmosphere by contract */
    {449297, 449297, 2, WORK, 0, 0.20265, 0.101325},    /* remote */
    {449301, 449311, 2, SERVICE, 0.001, 1e6, 10},       /* pulses a litre */
    {449313, 449343, 6, SERVICE, 0, 2e6, 0.1},          /* lowest flow */
    {449315, 449345, 6, SERVICE, 0, 2e6, 30},           /* highest */
    {449317, 449347, 6, SERVICE, 0, 2e6, 0.02},         /* cut-off */
    {449373, 449391, 2, SERVICE, -1e6, 1e6, 0},         /* conditions' coefficients */
    {449395, 449399, 2, SERVICE, 1, 1.1, 1.04},         /* flow excess */
    {449401, 449405, 2, SERVICE, 1, 7, 3},              /* least temperature difference */
    {449409, 449415, 2, SERVICE, -0.2, 0.2, 0},         /* additive gauge corrections */
    {449417, 449423, 2, SERVICE, -0.001, 0.001, 0},     /* quadratic */
    {449427, 449455, 2, SERVICE, -100, 100, 0},         /* additive thermometer corrections */
};

#define ROWS_END (rows + sizeof rows / sizeof *rows)
#define FIRST_LONG 432769U
#define FIRST_FLOAT 449153U

static const Row *find_row(uint32_t logical)
{
    for (const Row *row = rows; row < ROWS_END; row++)
        if (logical >= row->first && logical <= row->last && (logical - row->first) % row->step == 0)
            return row;
    return NULL;
}

static void store(Tsrv *tsrv, uint32_t logical, uint32_t raw)
{
    if (logical >= FIRST_LONG)
        tsrv_set_long(&tsrv->holding, logical, raw);
    else
        *tsrv_word(&tsrv->holding, logical) = (uint16_t)raw;
}

void tsrv_apply_billing(Tsrv *tsrv)
{
    for (size_t i = TSRV_DAILY; i <= TSRV_MONTHLY; i++)
        sim_ring_set_billing(tsrv->rings[i], (uint8_t)*tsrv_word(&tsrv->holding, 400151),
                             (uint8_t)*tsrv_word(&tsrv->holding, 400152));
}

void tsrv_reset_settings(SimMeter *meter, TsrvLevel up_to)
{
    Tsrv *tsrv = sim_state(meter);
    for (const Row *row = rows; row < ROWS_END; row++)
        for (uint32_t logical = row->first; logical <= row->last && row->level <= up_to; logical += row->step)
            store(tsrv, logical,
                  logical >= FIRST_FLOAT ? tsrv_float_bits(row->initial) : (uint32_t)row->initial);
    store(tsrv, 400001, sim_address(meter));
    store(tsrv, 400198, sim_address(meter));
    store(tsrv, 400156, sim_zone_has_summer_time());
    for (uint32_t i = 0; i < TSRV_THERMOMETERS; i++) {
        store(tsrv, 400024 + i, i + 1); /* a mean temperature is weighted by its own pipe's mass */
        store(tsrv, 400105 + i, i);
    }
    tsrv_apply_billing(tsrv);
}

static bool is_locked_link_setting(Tsrv *tsrv, uint32_t logical)
{
    if (logical <= 400006 || logical == 416385)
        return *tsrv_word(&tsrv->holding, 400007);
    return ((logical >= 400198 && logical <= 400200) || logical == 416390) &&
           *tsrv_word(&tsrv->holding, 400197);
}

static uint8_t check(Tsrv *tsrv, uint32_t logical, uint32_t raw)
{
    const Row *row = find_row(logical);
    if (!row)
        return 0;
    if (tsrv->level < row->level || (tsrv->level == WORK && is_locked_link_setting(tsrv, logical)))
        return tsrv->denied_code;
    if (logical < FIRST_FLOAT)
        return raw >= row->min && raw <= row->max ? 0 : TSRV_ILLEGAL_VALUE;
    double value = tsrv_bits_float(raw);
    return value >= (float)row->min && value <= (float)row->max ? 0 : TSRV_ILLEGAL_VALUE;
}

static void set_clock(SimMeter *meter, int64_t wall)
{
    Tsrv *tsrv = sim_state(meter);
    int64_t step = wall - sim_wall(meter);
    sim_log(meter, "clock moved by %+lld s", (long long)step);
    sim_set_wall(meter, wall);
    tsrv->clock_set_at = sim_instant(meter);
    for (size_t i = 0; i <= TSRV_MONTHLY && step < -3600; i++)
        sim_ring_erase_after(tsrv->rings[i], wall);
}

static void erase(SimMeter *meter, uint32_t logical)
{
    Tsrv *tsrv = sim_state(meter);
    size_t last = logical == 400161 ? TSRV_SETTINGS_LOG : TSRV_MONTHLY;
    for (size_t i = 0; i <= last; i++)
        sim_ring_erase(tsrv->rings[i]);
    if (logical != 400153)
        tsrv_reset_settings(meter, logical == 400161 ? SETUP : SERVICE);
    sim_log(meter, "archives erased");
}

/* Returns whether the register is a command, which keeps nothing. */
static bool act(SimMeter *meter, uint32_t logical, uint32_t raw)
{
    Tsrv *tsrv = sim_state(meter);
    switch (logical) {
    case 400001:
    case 400198:
        sim_set_address(meter, (uint8_t)raw);
        return false;
    case 432769:
        sim_set_serial(meter, raw);
        return false;
    case 432773:
        set_clock(meter, raw);
        return true;
    case 400153:
    case 400154:
    case 400161:
        if (raw)
            erase(meter, logical);
        return true;
    case 400155:
        if (raw)
            tsrv->totals_reset_at = sim_instant(meter);
        return true;
    default:
        return logical == 400162 || logical == 400163;
    }
}

static void apply(SimMeter *meter, uint32_t logical, uint32_t raw)
{
    Tsrv *tsrv = sim_state(meter);
    const Row *row = find_row(logical);
    if (!row)
        return;
    TsrvChange change = {(uint16_t)(logical - TSRV_HOLDING), raw,
                         logical >= FIRST_LONG ? tsrv_long(&tsrv->holding, logical)
                                               : *tsrv_word(&tsrv->holding, logical)};
    if (!act(meter, logical, raw)) {
        store(tsrv, logical, raw);
        sim_log(meter, "register %u set to %g", logical, logical >= FIRST_FLOAT ? tsrv_bits_float(raw) : raw);
    }
    if (logical == 400151 || logical == 400152)
        tsrv_apply_billing(tsrv);
    tsrv_apply_cold_water(tsrv);
    if (row->level >= SERVICE)
        sim_ring_append(tsrv->rings[TSRV_SETTINGS_LOG], &change);
}

static uint32_t raw_at(const uint8_t *data, size_t width)
{
    return width == 1 ? sim_be16(data) : (uint32_t)sim_be16(data) << 16 | sim_be16(data + 2);
}

uint8_t tsrv_write(SimMeter *meter, uint16_t address, const uint8_t *data, size_t count)
{
    uint32_t first = TSRV_HOLDING + address;
    uint32_t width = first >= FIRST_LONG ? 2 : 1;
    for (uint32_t i = 0; i < count; i += width) {
        uint8_t refusal = check(sim_state(meter), first + i, raw_at(data + i * 2, width));
        if (refusal)
            return refusal;
    }
    for (uint32_t i = 0; i < count; i += width)
        apply(meter, first + i, raw_at(data + i * 2, width));
    return 0;
}
