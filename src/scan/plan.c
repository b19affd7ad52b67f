/* Which settings and addresses a scan tries, and in what order. */
#include "search.h"

#include "heat2mqtt/config/device_rules.h"

#define MAX_RATES 12
#define MAX_SETTINGS 128
#define LAST_LOW_ADDRESS 32
#define CONVERTER_WAIT_MS 150
#define TVK_ADDRESS_REGISTERS 0x016D

enum likelihood { SETTING_FACTORY, SETTING_COMMON, SETTING_RARE };

/* The rates that each meter's document lists, likeliest first; the first `common` are often seen. */
static const struct recipe {
    const char *model;
    uint32_t rates[MAX_RATES];
    size_t common;
    uint32_t wait_ms;
    bool has_parity;
    uint16_t address_registers;
} recipes[] = {
    {"tsrv043", {4800, 2400, 1200}, 3, .wait_ms = 100},
    {"tvk",
     {9600, 19200, 115200, 38400, 57600, 4800, 2400, 1200},
     2,
     .wait_ms = 60,
     .address_registers = TVK_ADDRESS_REGISTERS},
    {"im2300", {9600, 57600, 19200, 38400}, 2, .wait_ms = 30},
    {"alfalog100m", {9600, 19200, 115200, 38400, 57600}, 2, .wait_ms = 60, .has_parity = true},
    {"etr02m",
     {9600, 19200, 4800, 2400, 1200, 38400, 57600, 115200, 14400, 28800, 600, 300},
     1,
     .wait_ms = 60},
};

struct settings {
    struct scan_setting *items;
    size_t count;
};

static void add_setting(const struct scan *scan, struct settings *settings, struct scan_setting setting)
{
    const struct scan_request *request = &scan->request;
    const struct protocol *protocol = setting.model->protocol;
    /* Modbus address 0 is a broadcast, which has a question of its own. */
    const uint8_t lowest =
        protocol->min_address == 0 && setting.family == WIRE_MODBUS ? 1 : protocol->min_address;
    const uint8_t first = request->has_addresses ? request->first_address : 1;
    const uint8_t last = request->has_addresses ? request->last_address : UINT8_MAX;
    setting.first_address = first > lowest ? first : lowest;
    setting.last_address = last < protocol->max_address ? last : protocol->max_address;
    if (request->timeout_ms > 0 || !scan_sets_speed(scan))
        setting.wait_ms = request->timeout_ms > 0 ? request->timeout_ms : CONVERTER_WAIT_MS;

    for (struct scan_setting *other = settings->items; other < settings->items + settings->count; other++) {
        const bool is_same_line = other->line.baud == setting.line.baud &&
                                  other->line.parity == setting.line.parity &&
                                  other->line.has_seven_bits == setting.line.has_seven_bits;
        if (other->family == setting.family && other->line.framing == setting.line.framing &&
            (is_same_line || !scan_sets_speed(scan))) {
            other->address_registers |= setting.address_registers;
            return;
        }
    }
    if (setting.first_address <= setting.last_address && settings->count < MAX_SETTINGS)
        settings->items[settings->count++] = setting;
}

/* Few meters are set to ASCII. Unless it is asked for, it comes a rank after RTU, and not at rare rates. */
static void add_framings(const struct scan *scan, struct settings *settings, struct scan_setting setting)
{
    const struct scan_request *request = &scan->request;
    const bool is_asked_for = request->framing == FRAMING_ASCII;
    if (!is_asked_for)
        add_setting(scan, settings, setting);
    if (setting.family != WIRE_MODBUS || request->kind == LINE_MODBUS_TCP ||
        request->framing == FRAMING_RTU || (setting.rank == SETTING_RARE && !is_asked_for && !request->all))
        return;
    setting.line.framing = FRAMING_ASCII;
    setting.line.has_seven_bits = request->data_bits == 7;
    setting.rank += !is_asked_for && setting.rank < SETTING_RARE;
    add_setting(scan, settings, setting);
    if (request->data_bits > 0)
        return;
    /* The standard's own setting for ASCII is 7 data bits with even parity. */
    setting.line.has_seven_bits = true;
    setting.line.parity = request->parity < 0 ? PARITY_EVEN : setting.line.parity;
    add_setting(scan, settings, setting);
}

static void add_recipe(const struct scan *scan, struct settings *settings, const struct recipe *recipe,
                       const struct model *model)
{
    const struct scan_request *request = &scan->request;
    const bool tries_parities = recipe->has_parity && request->parity < 0;
    for (size_t i = 0; i < MAX_RATES && recipe->rates[i] > 0; i++) {
        struct meter_options options = {.model = model, .line = model->line};
        options.line.baud = request->baud > 0 ? request->baud : recipe->rates[i];
        if (request->parity >= 0)
            device_set_parity(&options, (enum parity)request->parity);
        struct scan_setting setting = {
            .family = driver_of(model)->family,
            .line = options.line,
            .model = model,
            .rank = i == 0               ? SETTING_FACTORY
                    : i < recipe->common ? SETTING_COMMON
                                         : SETTING_RARE,
            .wait_ms = recipe->wait_ms,
            .address_registers = recipe->address_registers,
        };
        add_framings(scan, settings, setting);
        if (tries_parities) {
            setting.line.parity = setting.line.parity == PARITY_EVEN ? PARITY_ODD : PARITY_EVEN;
            setting.rank = i == 0 ? SETTING_COMMON : SETTING_RARE;
            add_framings(scan, settings, setting);
        }
    }
}

static bool is_wanted(const struct scan_request *request, const struct model *model)
{
    struct error reason;
    if (request->model)
        return model == request->model;
    if (device_marks_address(model) && (request->parity == PARITY_EVEN || request->parity == PARITY_ODD))
        return false;
    return device_check_line(model, request->kind, request->adds_ninth_bit, &reason) == STATUS_OK;
}

static bool has_recipe(const struct scan *scan, const struct model *model)
{
    struct error ignored;
    for (size_t i = 0; i < COUNT_OF(recipes); i++) {
        if (catalog_find(scan->catalog, recipes[i].model, &ignored) == model)
            return true;
    }
    return false;
}

/* A model that is only a file is sought at its own rate, and at the usual ones too when it is asked for. */
static void add_described_models(struct scan *scan, struct settings *settings)
{
    for (size_t i = 0; i < catalog_count(scan->catalog); i++) {
        const struct model *model = catalog_find(scan->catalog, catalog_name(scan->catalog, i), &scan->error);
        if (!model || !model->identity || has_recipe(scan, model) || !is_wanted(&scan->request, model))
            continue;
        struct recipe recipe = {model->name,
                                {model->line.baud, 9600, 19200, 4800, 2400, 1200, 38400, 57600, 115200},
                                3,
                                .wait_ms = 100};
        if (!scan->request.model)
            recipe.rates[1] = 0;
        add_recipe(scan, settings, &recipe, model);
    }
}

static void add_pass(struct scan *scan, struct scan_setting *setting, enum scan_stage stage)
{
    /* ETR-02Ms are found by serial number; asking address by address is only a second chance. */
    if (setting->family == WIRE_ETR && !scan->request.has_addresses &&
        (stage == STAGE_OTHER_ADDRESSES ||
         (stage == STAGE_LOW_ADDRESSES && setting->rank != SETTING_FACTORY)))
        return;
    const unsigned first_high = setting->first_address + (unsigned)LAST_LOW_ADDRESS;
    const unsigned first = stage == STAGE_OTHER_ADDRESSES ? first_high : setting->first_address;
    const unsigned end = stage == STAGE_GLANCE          ? first
                         : stage == STAGE_LOW_ADDRESSES ? first_high - 1
                                                        : UINT8_MAX;
    const uint8_t last = end < setting->last_address ? (uint8_t)end : setting->last_address;
    if (first <= last)
        scan->passes[scan->pass_count++] = (struct scan_pass){
            .setting = setting, .stage = stage, .first_address = (uint8_t)first, .last_address = last};
}

enum status scan_plan(struct scan *scan)
{
    static const struct {
        enum scan_stage stage;
        enum likelihood rank;
    } order[] = {
        {STAGE_GLANCE, SETTING_FACTORY},        {STAGE_GLANCE, SETTING_COMMON},
        {STAGE_LOW_ADDRESSES, SETTING_FACTORY}, {STAGE_GLANCE, SETTING_RARE},
        {STAGE_LOW_ADDRESSES, SETTING_COMMON},  {STAGE_OTHER_ADDRESSES, SETTING_FACTORY},
        {STAGE_LOW_ADDRESSES, SETTING_RARE},    {STAGE_OTHER_ADDRESSES, SETTING_COMMON},
        {STAGE_OTHER_ADDRESSES, SETTING_RARE},
    };
    struct settings settings = {.items = arena_zeroed(&scan->arena, MAX_SETTINGS, sizeof *settings.items)};
    for (size_t i = 0; i < COUNT_OF(recipes); i++) {
        const struct model *model = catalog_find(scan->catalog, recipes[i].model, &scan->error);
        if (!model)
            return scan->error.status;
        if (is_wanted(&scan->request, model))
            add_recipe(scan, &settings, &recipes[i], model);
    }
    add_described_models(scan, &settings);
    if (settings.count == 0)
        return error_set(&scan->error, STATUS_INVALID,
                         "no meter that fits these options can have that address; widen --address");

    scan->passes = arena_zeroed(&scan->arena, 3 * settings.count, sizeof *scan->passes);
    for (size_t step = 0; step < COUNT_OF(order); step++) {
        for (size_t i = 0; i < settings.count; i++) {
            if (settings.items[i].rank == order[step].rank)
                add_pass(scan, &settings.items[i], order[step].stage);
        }
    }
    return STATUS_OK;
}

bool scan_needs(const struct scan *scan, const struct scan_pass *pass)
{
    const struct scan_setting *setting = pass->setting;
    const bool has_parity = setting->line.parity == PARITY_EVEN || setting->line.parity == PARITY_ODD;
    bool shares_rate = false;
    for (const struct scan_find *find = scan->finds; find < scan->finds + scan->find_count; find++) {
        /* An IM2300 would take parity bits for the marks of addresses. */
        if ((find->family == WIRE_IM2300 && has_parity) ||
            (find->answers_any_address && find->family == setting->family))
            return false;
        shares_rate |= find->line.baud == setting->line.baud;
    }
    if (scan->find_count == 0 || scan->request.all || setting->has_find)
        return true;
    return pass->stage != STAGE_OTHER_ADDRESSES && (setting->rank == SETTING_FACTORY || shares_rate);
}
