/* Each alert's title and advice, and the numbers, times and states within its facts. */
#include "words.h"

#include "heat2mqtt/model/units.h"
#include "heat2mqtt/util/number.h"

#include <string.h>

static const struct {
    const char *title[2], *advice[2];
} wordings[ALERT_TYPES] = {
    [ALERT_METER_FAULT] = {{"Meter fault", "Неисправность прибора"},
                           {"Check the sensor or part that is named, and its wiring.",
                            "Проверьте названный датчик или узел и его провода."}},
    [ALERT_POWER] = {{"Power", "Питание"},
                     {"Restore the supply, or change the battery.",
                      "Восстановите питание или замените батарею."}},
    [ALERT_CLOCK_DRIFT] = {{"Clock drift", "Уход часов"},
                           {"Check the gateway's clock, then run heat2mqtt sync-time.",
                            "Проверьте часы шлюза, затем выполните heat2mqtt sync-time."}},
    [ALERT_TIMEZONE] = {{"Time zone", "Часовой пояс"},
                        {"Mend the device's timezone before you touch its clock.",
                         "Исправьте часовой пояс прибора (ключ timezone), прежде чем трогать часы."}},
    [ALERT_ARCHIVE_STALLED] = {{"Archive stalled", "Архив не пополняется"},
                               {"Check that the meter's clock runs, and that the gateway's store has room.",
                                "Проверьте, идут ли часы прибора и есть ли место в хранилище шлюза."}},
    [ALERT_STORE_FULL] = {{"Store full", "Хранилище заполнено"},
                          {"Raise gateway.store_limit_mb and reload, or bring the broker back.",
                           "Увеличьте gateway.store_limit_mb или восстановите связь с брокером."}},
    [ALERT_MASS_IMBALANCE] = {{"Mass imbalance", "Небаланс масс"},
                              {"Look for a leak, an inflow or a faulty flow meter.",
                               "Ищите утечку, подмес или неисправный расходомер."}},
    [ALERT_SMALL_DT] = {{"Small temperature difference", "Малая разность температур"},
                        {"Look for too much flow, an open bypass or swapped thermometers.",
                         "Проверьте расход, перемычку и термометры."}},
    [ALERT_RETURN_TEMPERATURE] = {{"Return too hot", "Перегрев обратки"},
                                  {"Adjust the regulator or the flow.", "Настройте регулятор или расход."}},
    [ALERT_HEAT_MISMATCH] = {{"Heat does not fit the water", "Тепло не сходится с расходом"},
                             {"Check the system's heat total and pipes, and the meter's unit of heat.",
                              "Проверьте состав теплосистемы и единицу тепла в приборе."}},
    [ALERT_LIMIT] = {{"Out of bounds", "Выход за пределы"},
                     {"Compare the value with a gauge on the site, and check the plant and the sensor.",
                      "Сверьте значение с прибором на месте, проверьте оборудование и датчик."}},
    [ALERT_SILENT] = {{"Silent", "Давно нет связи"},
                      {"Check the meter's power and wiring, and any modem's signal and balance.",
                       "Проверьте питание прибора и линию, а если есть модем, то его сигнал и баланс."}},
};

const enum alert_type alerts_by_rank[ALERT_TYPES] = {
    ALERT_SILENT,     ALERT_METER_FAULT,        ALERT_POWER,          ALERT_LIMIT,
    ALERT_STORE_FULL, ALERT_ARCHIVE_STALLED,    ALERT_MASS_IMBALANCE, ALERT_HEAT_MISMATCH,
    ALERT_TIMEZONE,   ALERT_RETURN_TEMPERATURE, ALERT_SMALL_DT,       ALERT_CLOCK_DRIFT};

static const char *const clock_by_hand[2] = {
    "Check the gateway's clock, then have the meter's clock set on the site; the gateway cannot set it.",
    "Проверьте часы шлюза, затем выставьте часы прибора на месте: шлюз этого сделать не может."};

const char *words_amount(double number, const char *unit, enum language language,
                         char text[WORDS_AMOUNT_SIZE])
{
    char digits[NUMBER_TEXT_SIZE];
    number_format(number, digits);
    char *point = strchr(digits, '.');
    if (point && language == LANGUAGE_RU)
        *point = ',';
    if (unit && language == LANGUAGE_RU)
        unit = unit_in_russian(unit);
    snprintf(text, WORDS_AMOUNT_SIZE, "%s%s%s", digits, unit ? " " : "", unit ? unit : "");
    return text;
}

const char *words_time(const struct zone *zone, int64_t utc, enum language language,
                       char text[TIME_TEXT_SIZE])
{
    char time[TIME_TEXT_SIZE] = {0};
    time_format(zone, utc, time);
    if (language == LANGUAGE_RU)
        snprintf(text, TIME_TEXT_SIZE, "%.2s.%.2s.%.4s %.5s", time + 8, time + 5, time, time + 11);
    else
        snprintf(text, TIME_TEXT_SIZE, "%.10s %.5s", time, time + 11);
    return text;
}

void words_date(struct buffer *sentence, const struct zone *zone, int64_t utc, enum language language)
{
    const char *text = buffer_string(sentence);
    const size_t clause = strcspn(text, ";");
    struct buffer dated = {0};
    char time[TIME_TEXT_SIZE];
    buffer_format(&dated, "%.*s (%s %s)%s", (int)clause, text, language == LANGUAGE_RU ? "на" : "as of",
                  words_time(zone, utc, language, time), text + clause);
    buffer_free(sentence);
    *sentence = dated;
}

const char *state_in_russian(const char *state)
{
    static const char *const states[][2] = {{"normal", "норма"},
                                            {"off", "отключён"},
                                            {"below_range", "ниже диапазона"},
                                            {"above_range", "выше диапазона"},
                                            {"below_minimum", "ниже минимума"},
                                            {"above_maximum", "выше максимума"},
                                            {"below_cutoff", "ниже отсечки"},
                                            {"open_circuit", "обрыв"},
                                            {"short_circuit", "замыкание"},
                                            {"adc_fault", "отказ АЦП"},
                                            {"hardware_fault", "аппаратный отказ"},
                                            {"no_power", "нет питания"},
                                            {"no_current", "нет тока"},
                                            {"work", "работа"},
                                            {"service", "сервис"},
                                            {"setup", "настройка"},
                                            {"verification", "поверка"},
                                            {"calibration", "калибровка"}};
    for (size_t i = 0; i < COUNT_OF(states); i++) {
        if (strcmp(state, states[i][0]) == 0)
            return states[i][1];
    }
    return state;
}

/* A message names points and systems as programs know them: temperature_1_fault. Some end in advice. */
static const char *english_facts(enum alert_type type, const char *message, struct arena *arena)
{
    char *facts = arena_string(arena, message);
    if (type == ALERT_CLOCK_DRIFT || type == ALERT_STORE_FULL)
        facts[strcspn(facts, ";")] = '\0';
    if (type < FAULT_ALERT_TYPES || type == ALERT_LIMIT) {
        for (char *joint = facts; (joint = strchr(joint, '_'));)
            *joint = ' ';
    }
    return facts;
}

struct active_alert words_describe(enum alert_type type, const struct alert *alert,
                                   const struct device_config *device, struct arena *arena)
{
    const bool is_by_hand = type == ALERT_CLOCK_DRIFT && !driver_of(device->meter.model)->write_clock;
    const char *const *title = wordings[type].title;
    const char *const *advice = is_by_hand ? clock_by_hand : wordings[type].advice;
    /* What an earlier release raised has no Russian until it is judged again. */
    const char *russian = *alert_russian(alert) ? alert_russian(alert) : title[LANGUAGE_RU];
    return (struct active_alert){
        .type = alert_names[type],
        .since_utc = alert->since_utc,
        .message = arena_string(arena, alert->message),
        .title = {title[LANGUAGE_EN], title[LANGUAGE_RU]},
        .facts = {english_facts(type, alert->message, arena), arena_string(arena, russian)},
        .advice = {advice[LANGUAGE_EN], advice[LANGUAGE_RU]}};
}
