/* Reads numbers and flags as spreadsheets write them. */
#include "heat2mqtt/cfgfile/cfgfile.h"

#include "cfgfile_text.h"

#include "heat2mqtt/util/text.h"

#include <ctype.h>
#include <string.h>

#define DIGITS "0123456789"

/* The length of the separator at `text` when a group of three digits follows it, or else 0. */
static size_t group_mark_length(const char *text)
{
    static const char *const marks[] = {" ", "\u00A0", "\u202F", "\u2009", "'", "’", ",", "."};
    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        const size_t length = strlen(marks[i]);
        if (strncmp(text, marks[i], length) == 0 && strspn(text + length, DIGITS) == 3)
            return length;
    }
    return 0;
}

void cfg_ungroup_digits(const char *text, struct buffer *out)
{
    const size_t sign = strspn(text, "+-"), lead = strspn(text + sign, DIGITS);
    const char *mark = text + sign + lead, *rest = mark;
    const size_t length = lead >= 1 && lead <= 3 && text[sign] != '0' ? group_mark_length(mark) : 0;
    /* A lone comma or point may as well begin a fraction. */
    const bool is_grouped = length > 0 && (!strchr(",.", *mark) || strpbrk(mark + 1, ",."));
    buffer_append(out, text, sign + lead);
    for (; is_grouped && strncmp(rest, mark, length) == 0 && group_mark_length(rest); rest += length + 3)
        buffer_append(out, rest + length, 3);
    buffer_text(out, rest);
}

static bool may_be_thousands(const char *text)
{
    const size_t lead = strspn(text, DIGITS);
    return lead >= 1 && lead <= 3 && *text != '0' && text[lead] && strchr(",.", text[lead]) &&
           strspn(text + lead + 1, DIGITS) == 3 && !text[lead + 4];
}

const char *cfgfile_cell_number(const char *text, struct cfg_literal *literal)
{
    if (may_be_thousands(text))
        return "three digits after a comma or a point may be thousands or a fraction; show the number "
               "without a separator of thousands, or with fewer decimals";
    struct buffer plain = {0};
    cfg_ungroup_digits(text, &plain);
    const char *digits = buffer_string(&plain);
    while (digits[0] == '0' && isdigit((unsigned char)digits[1])) /* no spreadsheet means octal */
        digits++;
    const bool is_number = !cfgfile_literal(digits, true, literal) && !digits[literal->length];
    buffer_free(&plain);
    return is_number ? NULL : "must be a number, such as 10 or 0,5, with no unit";
}

bool cfgfile_cell_flag(const char *text, bool *value)
{
    static const char *const words[][2] = {{"ложь", "истина"}, {"нет", "да"}, {"выкл", "вкл"},
                                           {"no", "yes"},      {"off", "on"}, {"0", "1"}};
    for (size_t i = 0; i < 2 * COUNT_OF(words); i++) {
        if (text_equal_folded(text, words[i / 2][i % 2])) {
            *value = i % 2;
            return true;
        }
    }
    return false;
}
