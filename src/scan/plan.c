/* Which settings and addresses a scan tries, and in what order. */
#include "search.h"

#include "heat2mqtt/config/device_rules.h"

#define MAX_SETTINGS 128
#define LAST_LOW_ADDRESS 32
#define CONVERTER_WAIT_MS 150

enum likelihood { SETTING_FACTORY, SETTING_COMMON, SETTING_RARE };

struct settings {
    struct scan_setting *items;
    size_t count;
};

/* False when the setting leaves nothing to ask. */
static bool choose_addresses(const struct scan_request *request, struct scan_setting *setting)
{
    const struct driver *driver = driver_of(setting->model);
    const struct address_form *form = driver->addresses;
    setting->has_no_range = !request->has_addresses && form->max >= SCAN_MAX_ADDRESSES;
    if (setting->has_no_range)
        return setting->discoverer != NULL;
    const uint64_t lowest = form->min == 0 && setting->wire->zero_is_broadcast ? 1 : form->min;
    const uint32_t usual_first = driver->scan && driver->scan->tries_zero ? 0 : 1;
    const uint32_t first = request->has_addresses ? request->first_address : usual_first;
    const uint32_t last = request->has_addresses ? request->last_address : SCAN_MAX_ADDRESSES - 1;
    setting->first_address = first > lowest ? first : (uint32_t)lowest;
    setting->last_address = last < form->max ? last : (uint32_t)form->max;
    return lowest <= last && setting->first_address <= setting->last_address;
}

static void add_setting(const struct scan *scan, struct settings *settings, struct scan_setting setting)
{
    const struct scan_request *request = &scan->request;
    if (request->timeout_ms > 0 || !scan_sets_speed(scan))
        setting.wait_ms = request->timeout_ms > 0 ? request->timeout_ms : CONVERTER_WAIT_MS;

    for (struct scan_setting *other = settings->items; other < settings->items + settings->count; other++) {
        const bool is_same_line = other->line.baud == setting.line.baud &&
                                  other->line.parity == setting.line.parity &&
                                  other->line.has_seven_bits == setting.line.has_seven_bits;
        if (other->wire == setting.wire && other->line.framing == setting.line.framing &&
            (is_same_line || !scan_sets_speed(scan))) {
            other->discoverer = other->discoverer ? other->discoverer : setting.discoverer;
            return;
        }
    }
    if (choose_addresses(request, &setting) && settings->count < MAX_SETTINGS)
        settings->items[settings->count++] = setting;
}

/* Few meters are set to ASCII. Unless it is asked for, it comes a rank after RTU, and not at rare rates. */
static void add_framings(const struct scan *scan, struct settings *settings, struct scan_setting setting)
{
    const struct scan_request *request = &scan->request;
    const bool is_asked_for = request->framing == FRAMING_ASCII;
    if (!is_asked_for)
        add_setting(scan, settings, setting);
    if (!setting.wire->ascii || request->kind == LINE_MODBUS_TCP || request->framing == FRAMING_RTU ||
        (setting.rank == SETTING_RARE && !is_asked_for && !request->all))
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

static void add_model(const struct scan *scan, struct settings *settings, const struct scan_traits *traits,
                      const struct model *model)
{
    const struct scan_request *request = &scan->request;
    const bool tries_parities = traits->has_parity && request->parity < 0;
    for (size_t i = 0; i < SCAN_MAX_RATES && traits->rates[i] > 0; i++) {
        struct meter_options options = {.model = model, .line = model->line};
        options.line.baud = request->baud > 0 ? request->baud : traits->rates[i];
        if (request->parity >= 0)
            device_set_parity(&options, (enum parity)request->parity);
        struct scan_setting setting = {
            .wire = driver_of(model)->wire,
            .line = options.line,
            .model = model,
            .rank = i == 0                     ? SETTING_FACTORY
                    : i < traits->common_rates ? SETTING_COMMON
                                               : SETTING_RARE,
            .wait_ms = traits->wait_ms,
            .discoverer = traits->discover ? traits : NULL,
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

static bool has_scan_traits(const struct scan *scan, const struct model *model)
{
    struct error ignored;
    for (const struct driver *const *driver = all_drivers; *driver; driver++) {
        if ((*driver)->scan && catalog_find(scan->catalog, (*driver)->protocol.name, &ignored) == model)
            return true;
    }
    return false;
}

/* A model that is only a file is sought at its own rate, and at the usual ones too when it is asked for. */
static void add_described_models(struct scan *scan, struct settings *settings)
{
    for (size_t i = 0; i < catalog_count(scan->catalog); i++) {
        const struct model *model = catalog_find(scan->catalog, catalog_name(scan->catalog, i), &scan->error);
        if (!model || !model->identity || has_scan_traits(scan, model) || !is_wanted(&scan->request, model))
            continue;
        struct scan_traits traits = {
            .rates = {model->line.baud, 9600, 19200, 4800, 2400, 1200, 38400, 57600, 115200},
            .common_rates = 3,
            .wait_ms = 100};
        if (!scan->request.model)
            traits.rates[1] = 0;
        add_model(scan, settings, &traits, model);
    }
}

static void add_pass(struct scan *scan, struct scan_setting *setting, enum scan_stage stage)
{
    const bool is_second_chance =
        setting->discoverer && setting->discoverer->discovers_all && !scan->request.has_addresses;
    if (stage != STAGE_GLANCE &&
        (setting->has_no_range ||
         (is_second_chance && (stage == STAGE_OTHER_ADDRESSES || setting->rank != SETTING_FACTORY))))
        return;
    const uint32_t first_high = setting->first_address + LAST_LOW_ADDRESS;
    const uint32_t first = stage == STAGE_OTHER_ADDRESSES ? first_high : setting->first_address;
    const uint32_t end = stage == STAGE_GLANCE          ? first
                         : stage == STAGE_LOW_ADDRESSES ? first_high - 1
                                                        : UINT32_MAX;
    const uint32_t last = end < setting->last_address ? end : setting->last_address;
    if (first <= last)
        scan->passes[scan->pass_count++] = (struct scan_pass){
            .setting = setting, .stage = stage, .first_address = first, .last_address = last};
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
    for (const struct driver *const *driver = all_drivers; *driver; driver++) {
        if (!(*driver)->scan)
            continue;
        const struct model *model = catalog_find(scan->catalog, (*driver)->protocol.name, &scan->error);
        if (!model)
            return scan->error.status;
        if (is_wanted(&scan->request, model))
            add_model(scan, &settings, (*driver)->scan, model);
    }
    add_described_models(scan, &settings);
    if (settings.count == 0 && scan->request.model && !scan->request.has_addresses &&
        driver_of(scan->request.model)->addresses->max >= SCAN_MAX_ADDRESSES)
        return error_set(&scan->error, STATUS_INVALID,
                         "model %s has too many addresses to try; name the meter's with --address",
                         scan->request.model->name);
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
        /* A meter whose addresses are marked by a ninth bit would take parity bits for such marks. */
        if ((find->wire->marks_address && has_parity) ||
            (find->answers_any_address && find->wire == setting->wire))
            return false;
        shares_rate |= find->line.baud == setting->line.baud;
    }
    if (scan->find_count == 0 || scan->request.all || setting->has_find)
        return true;
    return pass->stage != STAGE_OTHER_ADDRESSES && (setting->rank == SETTING_FACTORY || shares_rate);
}
