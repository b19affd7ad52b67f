/* Turns the command line into lines and meters. Words are split in place. */
#include "core.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define MAX_COPIES 10000

typedef struct {
    const SimMeterType *type;
    int64_t first, last;
    Option options[MAX_OPTIONS];
    size_t option_count;
} MeterPlan;

typedef struct {
    LineSettings settings;
    int64_t copies;
    MeterPlan *meters;
    size_t meter_count;
    cJSON *faults;
} LinePlan;

typedef struct {
    LinePlan first; /* takes what comes before any line is named */
    LinePlan *lines;
    size_t line_count;
    const char *start;
    double speed;
    int64_t seed;
} Plan;

enum {
    METER = 1,
    PTY,
    LINK,
    TCP,
    MODBUS_TCP,
    DIAL,
    MODEM,
    BAUD,
    BITS,
    REPLY_DELAY,
    STRICT_BAUD,
    NINTH_BIT,
    REPLAY,
    FAULT,
    COPIES,
    SPEED,
    FREEZE,
    START,
    TIMEZONE,
    SEED,
    QUIET,
    VERSION,
    HELP = 'h'
};

static const struct option long_options[] = {{"meter", required_argument, NULL, METER},
                                             {"pty", no_argument, NULL, PTY},
                                             {"link", required_argument, NULL, LINK},
                                             {"tcp", required_argument, NULL, TCP},
                                             {"modbus-tcp", required_argument, NULL, MODBUS_TCP},
                                             {"dial", required_argument, NULL, DIAL},
                                             {"modem", required_argument, NULL, MODEM},
                                             {"baud", required_argument, NULL, BAUD},
                                             {"bits", required_argument, NULL, BITS},
                                             {"reply-delay", required_argument, NULL, REPLY_DELAY},
                                             {"strict-baud", required_argument, NULL, STRICT_BAUD},
                                             {"ninth-bit", no_argument, NULL, NINTH_BIT},
                                             {"replay", required_argument, NULL, REPLAY},
                                             {"fault", required_argument, NULL, FAULT},
                                             {"copies", required_argument, NULL, COPIES},
                                             {"speed", required_argument, NULL, SPEED},
                                             {"freeze", no_argument, NULL, FREEZE},
                                             {"start", required_argument, NULL, START},
                                             {"timezone", required_argument, NULL, TIMEZONE},
                                             {"seed", required_argument, NULL, SEED},
                                             {"quiet", no_argument, NULL, QUIET},
                                             {"version", no_argument, NULL, VERSION},
                                             {"help", no_argument, NULL, HELP},
                                             {0}};

static int64_t number(const char *what, const char *text, int64_t min, int64_t max)
{
    int64_t value = min;
    if (!parse_integer(text, min, max, &value))
        fail("%s: \"%s\" is not a whole number from %" PRId64 " to %" PRId64, what, text, min, max);
    return value;
}

/* Cuts "HEAD,key=value,..." after its head; a key alone means key=1. */
static size_t split_options(char *text, Option *options)
{
    size_t count = 0;
    strsep(&text, ",");
    while (text && count < MAX_OPTIONS) {
        char *value = strsep(&text, ",");
        const char *key = strsep(&value, "=");
        options[count++] = (Option){.key = key, .value = value ? value : "1"};
    }
    if (text)
        fail("more than %d options in one list", MAX_OPTIONS);
    return count;
}

static void plan_meter(LinePlan *line, char *text)
{
    MeterPlan meter = {0};
    meter.option_count = split_options(text, meter.options);
    const char *model = strsep(&text, ":");
    meter.type = meter_type_named(model);
    if (!meter.type) {
        fail("there is no model \"%s\": --help lists them", model);
        return;
    }
    meter.first = meter.last = line->meter_count ? line->meters[line->meter_count - 1].last % 255 + 1 : 1;
    if (text)
        meter.first = meter.last = number("address", strsep(&text, "-"), 0, 255);
    if (text)
        meter.last = number("last address", text, meter.first, 255);
    line->meters = grow(line->meters, line->meter_count, sizeof meter);
    line->meters[line->meter_count++] = meter;
}

static void plan_fault(LinePlan *line, char *text)
{
    Option options[MAX_OPTIONS];
    size_t count = split_options(text, options);
    cJSON *fault = cJSON_CreateObject();
    cJSON_AddStringToObject(fault, "name", text);
    for (size_t i = 0; i < count; i++) {
        char *end = NULL;
        double value = strtod(options[i].value, &end);
        if (strcmp(options[i].key, "acknowledge") == 0)
            cJSON_AddBoolToObject(fault, options[i].key, strcmp(options[i].value, "0") != 0);
        else if (*end || strcmp(options[i].key, "hex") == 0)
            cJSON_AddStringToObject(fault, options[i].key, options[i].value);
        else
            cJSON_AddNumberToObject(fault, options[i].key, value);
    }
    if (!line->faults)
        line->faults = cJSON_CreateArray();
    cJSON_AddItemToArray(line->faults, fault);
}

static LineSettings *plan_line(Plan *plan, LineKind kind)
{
    plan->lines = grow(plan->lines, plan->line_count, sizeof(LinePlan));
    LinePlan *line = &plan->lines[plan->line_count++];
    *line = plan->first;
    line->settings.kind = kind;
    /* Settings given first hold for every line; meters and faults given first are the first line's. */
    plan->first = (LinePlan){.settings = plan->first.settings, .copies = plan->first.copies};
    return &line->settings;
}

static void plan_listener(LineSettings *settings, char *text)
{
    const char *host = strchr(text, ':') ? strsep(&text, ":") : "127.0.0.1";
    snprintf(settings->host, sizeof settings->host, "%s",
             strcmp(host, "localhost") == 0 ? "127.0.0.1" : host);
    settings->port = (uint16_t)number("port", text, 0, UINT16_MAX);
}

static void plan_line_option(LinePlan *line, int option, char *text)
{
    LineSettings *settings = &line->settings;
    switch (option) {
    case METER:
        plan_meter(line, text);
        break;
    case FAULT:
        plan_fault(line, text);
        break;
    case BAUD:
        settings->baud = (uint32_t)number("--baud", text, 300, 921600);
        break;
    case BITS:
        settings->bits = (uint32_t)number("--bits", text, 10, 12);
        break;
    case REPLY_DELAY:
        settings->reply_delay_ms = (uint32_t)number("--reply-delay", text, 0, 60000);
        break;
    case STRICT_BAUD:
        settings->baud_check = strcmp(text, "garbage") == 0 ? WRONG_BAUD_GARBAGE : WRONG_BAUD_SILENCE;
        if (strcmp(text, "garbage") != 0 && strcmp(text, "silence") != 0)
            fail("--strict-baud takes silence or garbage");
        break;
    case NINTH_BIT:
        settings->ninth_bit = true;
        break;
    case MODEM:
        settings->modem = text;
        break;
    case REPLAY:
        settings->replay_path = text;
        break;
    default:
        line->copies = number("--copies", text, 1, MAX_COPIES);
    }
}

static void plan_option(Plan *plan, int option, char *text)
{
    char *end = NULL;
    switch (option) {
    case PTY:
    case LINK:
        plan_line(plan, LINE_PTY)->link = option == LINK ? text : NULL;
        break;
    case TCP:
    case MODBUS_TCP:
        plan_listener(plan_line(plan, option == TCP ? LINE_TCP : LINE_MODBUS_TCP), text);
        break;
    case DIAL:
        plan_listener(plan_line(plan, LINE_DIAL), text);
        break;
    case SPEED:
        plan->speed = strtod(text, &end);
        if (*end || !(plan->speed > 0 && plan->speed <= MAX_SPEED))
            fail("--speed takes a number above 0, up to %d", MAX_SPEED);
        break;
    case FREEZE:
        plan->speed = 0;
        break;
    case START:
        plan->start = text;
        break;
    case TIMEZONE:
        use_zone(text);
        break;
    case SEED:
        plan->seed = number("--seed", text, 0, INT64_MAX);
        break;
    case QUIET:
        set_quiet(true);
        break;
    default:
        plan_line_option(plan->line_count ? &plan->lines[plan->line_count - 1] : &plan->first, option, text);
    }
}

static bool build_meter(Site *site, Line *line, MeterPlan *plan, uint8_t address, uint64_t seed,
                        const Clock *clock)
{
    if (line->settings.kind == LINE_MODBUS_TCP && !plan->type->modbus)
        return fail("%s does not speak Modbus: put it on --tcp or a pty", plan->type->name);
    for (size_t i = 0; i < line->meter_count; i++)
        if (line->meters[i]->address == address && line->meters[i]->type->modbus && plan->type->modbus)
            return fail("two Modbus meters on one line have address %u", address);
    uint32_t serial = (uint32_t)(1000000 + next_random(&seed) % 8000000 + site->meter_count * 101 % 1000000);
    if (!meter_add(line, plan->type, address, serial, clock, plan->options, plan->option_count))
        return false;
    site->meters = grow(site->meters, site->meter_count, sizeof(SimMeter *));
    site->meters[site->meter_count++] = line->meters[line->meter_count - 1];
    return true;
}

static void build_line(Site *site, LinePlan *plan, int64_t copy, uint64_t seed, const Clock *clock)
{
    Line *line = line_new(&plan->settings, seed * 1000003 + site->line_count);
    site->lines = grow(site->lines, site->line_count, sizeof(Line *));
    site->lines[site->line_count++] = line;
    LineSettings *settings = &line->settings;
    if (settings->modem && settings->kind != LINE_DIAL)
        fail("--modem needs --dial, which names the gateway");
    if (settings->kind == LINE_DIAL)
        line->modem = modem_new(line, settings->modem, copy);
    else if (settings->port)
        settings->port = (uint16_t)(settings->port + copy);
    if (settings->link && copy)
        fail("--copies cannot share one --link: use --pty");
    if (settings->kind != LINE_PTY && settings->baud_check != ANY_BAUD)
        fail("--strict-baud needs a pty: TCP has no baud rate to compare");
    if (settings->replay_path && plan->meter_count)
        fail("a line has either --replay or meters");
    if (settings->replay_path)
        line->replay = replay_load(settings->replay_path, settings->kind == LINE_MODBUS_TCP);

    for (size_t i = 0; i < plan->meter_count; i++)
        for (int64_t address = plan->meters[i].first; address <= plan->meters[i].last && !failure();
             address++)
            build_meter(site, line, &plan->meters[i], (uint8_t)address, seed, clock);
    for (const cJSON *fault = plan->faults ? plan->faults->child : NULL; fault; fault = fault->next)
        fault_set(line, NULL, fault);
}

static void build_site(Site *site, Plan *plan)
{
    Clock clock = {.base = host_time(), .anchor_ns = monotonic_ns(), .speed = plan->speed};
    int64_t start = 0;
    if (plan->start && strcmp(plan->start, "now") != 0 && parse_time(plan->start, &start))
        clock.base = (double)start;
    if (!plan->line_count)
        plan_line(plan, LINE_PTY);
    for (size_t i = 0; i < plan->line_count; i++) {
        LinePlan *line = &plan->lines[i];
        if (!line->meter_count && !line->settings.replay_path)
            plan_meter(line, (char[]){"tsrv043"});
        for (int64_t copy = 0; copy < line->copies && !failure(); copy++)
            build_line(site, line, copy, (uint64_t)plan->seed, &clock);
    }
}

static void free_line_plan(LinePlan *line)
{
    free(line->meters);
    cJSON_Delete(line->faults);
}

ArgumentsResult arguments_build_site(int argc, char **argv, Site *site)
{
    Plan plan = {.first.copies = 1, .speed = 1, .seed = 1};
    bool done = false;
    opterr = 0;
    tzset();
    for (int option;
         !done && !failure() && (option = getopt_long(argc, argv, "-:h", long_options, NULL)) != -1;) {
        done = option == HELP || option == VERSION;
        if (option == HELP)
            print_help();
        else if (option == VERSION)
            puts("heat2mqtt-sim " HEAT2MQTT_VERSION);
        else if (option == ':')
            fail("%s needs a value: see --help", argv[optind - 1]);
        else if (option == '?')
            fail("unknown option %s: see --help", argv[optind - 1]);
        else
            plan_option(&plan, option, optarg);
    }
    if (!done && !failure())
        build_site(site, &plan);

    for (size_t i = 0; i < plan.line_count; i++)
        free_line_plan(&plan.lines[i]);
    free_line_plan(&plan.first);
    free(plan.lines);
    return failure() ? ARGUMENTS_BAD : done ? ARGUMENTS_DONE : ARGUMENTS_RUN;
}
