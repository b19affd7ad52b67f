/* Undoes what a spreadsheet does to a cell, or tells how to. */
#include "sheet.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define DIGITS "0123456789"
#define WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define IMEI_DIGITS 15
#define ROUNDED_IMEI_ZEROS "000000"
#define RETYPE "format the column as Text, and type or paste its values again"

struct bound_cell {
    struct site_list *sheet;
    unsigned row;
    size_t column;
    const char *key, *text;
};

static bool is_one_of(const char *text, const char *const *words)
{
    while (*words && !text_equal_folded(text, *words))
        words++;
    return *words != NULL;
}

static bool is_failed_formula(const char *text)
{
    return *text == '#' &&
           (is_one_of(text, WORDS("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#Н/Д",
                                  "#ССЫЛКА!", "#ЗНАЧ!", "#ИМЯ?", "#ДЕЛ/0!", "#ЧИСЛО!")) ||
            (strlen(text) >= 3 && !text[strspn(text, "#")]));
}

/* 8,6E+14 */
static bool has_exponent(const char *text)
{
    if (!isdigit((unsigned char)*text++))
        return false;
    if (*text == ',' || *text == '.')
        text += 1 + strspn(text + 1, DIGITS);
    const size_t mark = strncasecmp(text, "E+", 2) == 0 ? 2 : strncmp(text, "Е+", 3) == 0 ? 3 : 0;
    return mark > 0 && text[mark] && !text[mark + strspn(text + mark, DIGITS)];
}

static bool has_sound_check_digit(const char *imei)
{
    int sum = 0;
    for (size_t i = 0; i < IMEI_DIGITS; i++) {
        const int digit = (imei[i] - '0') * (i % 2 ? 2 : 1);
        sum += digit / 10 + digit % 10;
    }
    return sum % 10 == 0;
}

/* The digits of a cell that is formatted as a number, such as 1 712 001,00; otherwise the text itself. */
static const char *bare_digits(const struct bound_cell *cell)
{
    struct buffer plain = {0};
    cfg_ungroup_digits(cell->text, &plain);
    const char *digits = buffer_string(&plain), *rest = digits + strspn(digits, DIGITS);
    const bool is_whole = !*rest || is_one_of(rest, WORDS(",0", ",00", ".0", ".00"));
    const char *text = rest > digits && is_whole
                           ? arena_format(&cell->sheet->table.arena, "%.*s", (int)(rest - digits), digits)
                           : cell->text;
    buffer_free(&plain);
    return text;
}

static const char *modem_id(const struct bound_cell *cell)
{
    const char *imei = bare_digits(cell);
    if (strlen(imei) != IMEI_DIGITS || strspn(imei, DIGITS) != IMEI_DIGITS)
        return cell->text;
    if (strcmp(imei + IMEI_DIGITS - strlen(ROUNDED_IMEI_ZEROS), ROUNDED_IMEI_ZEROS) == 0 &&
        !has_sound_check_digit(imei))
        sheet_warning(
            cell->sheet, cell->row, cell->column,
            "%s ends in zeros and has a wrong check digit, so a spreadsheet may have rounded it; if "
            "so, " RETYPE,
            imei);
    return imei;
}

/* NULL where the cell says that there is none. */
static const char *serial(struct bound_cell cell)
{
    if (is_one_of(cell.text, WORDS("б/н", "б\\н", "б.н.", "бн", "без номера", "нет", "н/д", "n/a")))
        return NULL;
    if (strncmp(cell.text, "№", strlen("№")) == 0)
        cell.text += strlen("№");
    while (*cell.text == ' ' || strncmp(cell.text, "\u00A0", 2) == 0)
        cell.text += *cell.text == ' ' ? 1 : 2;
    const char *text = bare_digits(&cell), *rest = text;
    while (*rest && isascii((unsigned char)*rest))
        rest++;
    if (*rest)
        sheet_warning(cell.sheet, cell.row, cell.column,
                      "\"%.40s\" is hardly what the meter tells, and a meter with another number is refused; "
                      "write the number alone, or leave the cell empty",
                      text);
    return *text ? text : NULL;
}

/* Takes one to four digits, and returns their number. */
static size_t take_number(const char **text, int *number)
{
    const size_t length = strspn(*text, DIGITS);
    if (length == 0 || length > 4)
        return 0;
    *number = (int)strtol(*text, NULL, 10);
    *text += length;
    return length;
}

/* What follows a date, with "1:30 PM" as "13:30". */
static const char *time_of_day(struct arena *arena, const char *text)
{
    const size_t length = strlen(text);
    const char *half = text + (length > 3 ? length - 3 : length), *minutes = text + (*text == ' ');
    int hour = 0;
    if (is_one_of(text, WORDS("г", "г.", " г", " г.")))
        return "";
    if (!is_one_of(half, WORDS(" AM", " PM")) || !take_number(&minutes, &hour) || hour > 12 || minutes > half)
        return text;
    return arena_format(arena, " %d%.*s", hour % 12 + (toupper((unsigned char)half[1]) == 'P' ? 12 : 0),
                        (int)(half - minutes), minutes);
}

/* As year-month-day. NULL with *is_ambiguous when slashes leave open which number is the month. */
static const char *iso_date(struct arena *arena, const char *text, bool *is_ambiguous)
{
    int first = 0, second = 0, third = 0;
    const size_t first_digits = take_number(&text, &first);
    const char mark = *text;
    if (!first_digits || !mark || !strchr("./-", *text++) || !take_number(&text, &second) || *text++ != mark)
        return NULL;
    const size_t third_digits = take_number(&text, &third);
    const char *time = time_of_day(arena, text);
    if (first_digits == 4)
        return arena_format(arena, "%d-%d-%d%s", first, second, third, time);
    if (third_digits != 4 && (third_digits != 2 || mark == '-'))
        return NULL;
    *is_ambiguous = mark != '.' && first <= 12 && second <= 12 && first != second;
    const bool is_month_first = mark != '.' && second > 12;
    return *is_ambiguous
               ? NULL
               : arena_format(arena, "%d-%d-%d%s", third_digits == 2 ? 2000 + third : third,
                              is_month_first ? first : second, is_month_first ? second : first, time);
}

static const char *date(const struct bound_cell *cell)
{
    bool is_ambiguous = false;
    int64_t time = 0;
    const char *text = iso_date(&cell->sheet->table.arena, cell->text, &is_ambiguous);
    if (text && time_parse(text, cell->sheet->loader->site->zone, &time))
        return text;
    sheet_mistake(
        cell->sheet, cell->row, cell->column,
        "\"%.40s\" %s; format the column as a date such as 05.12.2026 or 2026-12-05, with the time if "
        "you know it",
        cell->text, is_ambiguous ? "may have the day or the month first" : "is not a date");
    return NULL;
}

/* Excel makes "Tcp://" of the start of a cell. */
static const char *port(const struct bound_cell *cell)
{
    char *text = arena_string(&cell->sheet->table.arena, cell->text);
    const char *end = strstr(text, "://");
    for (char *at = text; end && at < end; at++)
        *at = (char)tolower((unsigned char)*at);
    return text;
}

static bool is_spoilt(const struct bound_cell *cell)
{
    const bool is_secret = sheet_is_secret_key(cell->key);
    const bool is_name = is_secret || strstr(cell->key, "_address") ||
                         is_one_of(cell->key, KEYS("id", "name", "serial", "modem.id", "statement.contract",
                                                   "statement.phone"));
    if (is_name && has_exponent(cell->text))
        sheet_mistake(
            cell->sheet, cell->row, cell->column,
            "the spreadsheet took this for a number and shortened it%s%.32s, so its digits are lost; " RETYPE,
            is_secret ? "" : " to ", is_secret ? "" : cell->text);
    else if (!is_secret && is_failed_formula(cell->text))
        sheet_mistake(
            cell->sheet, cell->row, cell->column,
            "the spreadsheet saved %.16s in place of a value; mend the formula, or widen the column",
            cell->text);
    else
        return false;
    return true;
}

const char *sheet_value(struct site_list *sheet, const struct sheet_row *row,
                        const struct sheet_binding *binding)
{
    const struct bound_cell cell = {sheet, row->number, binding->column, binding->key,
                                    sheet_cell(row, binding->column)};
    if (!*cell.text || is_one_of(cell.text, WORDS("-", "–", "—")) || is_spoilt(&cell))
        return NULL;
    if (strcmp(cell.key, "modem.id") == 0)
        return modem_id(&cell);
    if (strcmp(cell.key, "serial") == 0)
        return serial(cell);
    if (strcmp(cell.key, "installed") == 0)
        return date(&cell);
    return strcmp(cell.key, "port") == 0 ? port(&cell) : cell.text;
}
