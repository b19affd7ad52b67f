/* The names of the states, and what is said of a meter that is out of contact. */
#include "heat2mqtt/status/standing.h"

#include "heat2mqtt/util/text.h"

const char *const standing_state_names[] = {"silent", "offline", "alert", "waiting", "ok", NULL};

const char *standing_state_title(enum standing_state state, enum language language)
{
    static const char *const titles[STANDING_STATES][2] = {{"silent", "молчит"},
                                                           {"offline", "нет связи"},
                                                           {"alert", "тревога"},
                                                           {"waiting", "ожидание"},
                                                           {"ok", "в порядке"}};
    return titles[state][language];
}

enum status standing_state_parse(const char *text, enum standing_state *state, struct error *error)
{
    for (*state = STANDING_SILENT; *state < STANDING_STATES; (*state)++) {
        if (text_equal_folded(text, standing_state_names[*state]))
            return STATUS_OK;
    }
    return error_set(error, STATUS_INVALID,
                     "there is no such state; choose silent, offline, alert, waiting or ok");
}

struct trouble_words {
    const char *what[2], *advice[2];
};

static const struct trouble_words
    no_reply = {{"The meter does not answer.", "Прибор не отвечает."},
                {"Check its power, the wiring, its address and the baud rate.",
                 "Проверьте его питание, провода, адрес и скорость обмена."}},
    no_line = {{"The line to the meter cannot be opened.", "Не удаётся открыть линию связи с прибором."},
               {"Check the adapter or converter, its cable and its power.",
                "Проверьте адаптер или преобразователь, его кабель и питание."}},
    no_call = {{"The modem has not called.", "Модем не выходит на связь."},
               {"Check its power, its signal, the SIM card's balance and the server's address in it.",
                "Проверьте его питание, сигнал, баланс SIM-карты и заданный в нём адрес сервера."}},
    garbled = {{"The meter's replies are damaged.", "Ответы прибора приходят с ошибками."},
               {"Check the wiring and the baud rate, and that no two devices have one address.",
                "Проверьте провода и скорость обмена, и нет ли двух приборов с одним адресом."}},
    stranger = {{"Another device answers at this address.", "По этому адресу отвечает другой прибор."},
                {"Check the address, the model and the serial number in the configuration.",
                 "Проверьте адрес, модель и заводской номер в настройках."}},
    refusal = {{"The meter refuses to be read.", "Прибор отказывает в чтении."},
               {"Check the model and the password in the configuration, and the meter's mode.",
                "Проверьте модель и пароль в настройках, а также режим прибора."}},
    untried = {{"The meter has yet to answer.", "Прибор ещё не ответил."},
               {"Wait for its first reading.", "Дождитесь первого опроса."}};

static const struct trouble_words *trouble_of(const struct standing *standing)
{
    const struct device_report *poll = &standing->poll;
    if (standing->is_online || standing->is_between_calls)
        return NULL;
    switch (standing->modem_id ? poll->meter_failure : poll->status) {
    case STATUS_OK:
        return standing->modem_id && !poll->modem.connected ? &no_call : &untried;
    case STATUS_TIMEOUT:
        return &no_reply;
    case STATUS_LINE_DOWN:
        return &no_line;
    case STATUS_BAD_REPLY:
        return &garbled;
    case STATUS_WRONG_MODEL:
        return &stranger;
    default:
        return &refusal;
    }
}

const char *standing_trouble(const struct standing *standing, enum language language)
{
    return trouble_of(standing) ? trouble_of(standing)->what[language] : NULL;
}

const char *standing_advice(const struct standing *standing, enum language language)
{
    return trouble_of(standing) ? trouble_of(standing)->advice[language] : NULL;
}
