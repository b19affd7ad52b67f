/* Tells the Cyrillic code pages apart: Excel's "CSV" is in CP1251, its "CSV (MS-DOS)" in CP866 and its
 * "CSV (Macintosh)" in MacCyrillic. Read in a wrong one, text has rare signs and misplaced capitals. */
#include "table.h"

#include "heat2mqtt/cfgfile/cfgfile.h"

#include <ctype.h>
#include <stdint.h>
#include <uchar.h>

#define RARE_SIGN_ODDITY 3

struct code_page {
    const char *name;
    const char16_t *upper_half; /* the characters from 0x80 on */
};

/* iconv would need gconv modules, which small gateways often lack. */
static const struct code_page pages[] = {
    {"CP1251", u"ЂЃ‚ѓ„…†‡€‰Љ‹ЊЌЋЏђ‘’“”•–—\uFFFD™љ›њќћџ"
               u"\u00A0ЎўЈ¤Ґ¦§Ё©Є«¬\u00AD®Ї°±Ііґµ¶·ё№є»јЅѕї"
               u"АБВГДЕЖЗИЙКЛМНОПРСТУФХЦЧШЩЪЫЬЭЮЯ"
               u"абвгдежзийклмнопрстуфхцчшщъыьэюя"},
    {"CP866", u"АБВГДЕЖЗИЙКЛМНОПРСТУФХЦЧШЩЪЫЬЭЮЯ"
              u"абвгдежзийклмноп░▒▓│┤╡╢╖╕╣║╗╝╜╛┐"
              u"└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀"
              u"рстуфхцчшщъыьэюяЁёЄєЇїЎў°∙·√№¤■\u00A0"},
    {"KOI8-R", u"─│┌┐└┘├┤┬┴┼▀▄█▌▐░▒▓⌠■∙√≈≤≥\u00A0⌡°²·÷"
               u"═║╒ё╓╔╕╖╗╘╙╚╛╜╝╞╟╠╡Ё╢╣╤╥╦╧╨╩╪╫╬©"
               u"юабцдефгхийклмнопярстужвьызшэщчъ"
               u"ЮАБЦДЕФГХИЙКЛМНОПЯРСТУЖВЬЫЗШЭЩЧЪ"},
    {"MacCyrillic", u"АБВГДЕЖЗИЙКЛМНОПРСТУФХЦЧШЩЪЫЬЭЮЯ"
                    u"†°Ґ£§•¶І®©™Ђђ≠Ѓѓ∞±≤≥іµґЈЄєЇїЉљЊњ"
                    u"јЅ¬√ƒ≈∆«»…\u00A0ЋћЌќѕ–—“”‘’÷„ЎўЏџ№Ёёя"
                    u"абвгдежзийклмнопрстуфхцчшщъыьэю€"},
};

struct page_fit {
    size_t words, oddities;
    size_t common_letters;
};

static char16_t character_of(const struct code_page *page, char byte)
{
    return (uint8_t)byte < 0x80 ? (char16_t)byte : page->upper_half[(uint8_t)byte - 0x80];
}

static bool is_among(char16_t character, const char16_t *set)
{
    while (*set && *set != character)
        set++;
    return *set != 0;
}

static bool is_small(char16_t character)
{
    return (character >= u'а' && character <= u'я') || is_among(character, u"ёіїєґў");
}

static bool is_capital(char16_t character)
{
    return (character >= u'А' && character <= u'Я') || is_among(character, u"ЁІЇЄҐЎ");
}

static bool is_latin(char16_t character)
{
    return character < 0x80 && isalpha(character);
}

static size_t oddity(char16_t before, char16_t character, char16_t after)
{
    if (is_small(character) || is_capital(character))
        return is_latin(before) || is_latin(after) || (is_small(before) && is_capital(character));
    if (!is_among(character, u"\u00A0\u00AD«»„“”‘’–—…•·№§°±µ©®™€"))
        return RARE_SIGN_ODDITY;
    /* Some of MacCyrillic's capitals are closing quotes and dashes in CP1251, which begin no word. */
    return before < 0x80 && after >= 0x80 && is_among(character, u"’”•–—…€™");
}

static struct page_fit fit_of(const struct code_page *page, const char *text)
{
    struct page_fit fit = {0};
    for (char16_t before = 0; *text; before = character_of(page, *text++)) {
        const char16_t character = character_of(page, *text);
        if (character < 0x80)
            continue;
        fit.words += before < 0x80;
        fit.oddities += oddity(before, character, character_of(page, text[1]));
        fit.common_letters += is_among(character, u"оеаинтсвлОЕАИНТСВЛ");
    }
    return fit;
}

static const struct code_page *choose_page(const char *text)
{
    const struct code_page *chosen = pages;
    struct page_fit best = fit_of(chosen, text);
    if (best.oddities * 20 <= best.words) /* CP1251 is by far the likeliest */
        return chosen;
    for (size_t i = 1; i < COUNT_OF(pages); i++) {
        const struct page_fit fit = fit_of(&pages[i], text);
        if (fit.common_letters < fit.words) /* stray signs or accents, not Russian words */
            continue;
        if (fit.oddities < best.oddities ||
            (fit.oddities == best.oddities && fit.common_letters > best.common_letters)) {
            best = fit;
            chosen = &pages[i];
        }
    }
    return best.oddities * 3 <= best.words ? chosen : NULL;
}

const char *sheet_from_code_page(struct buffer *text)
{
    const struct code_page *page = choose_page(text->data);
    if (!page)
        return NULL;
    struct buffer converted = {0};
    for (const char *at = text->data; *at; at++)
        cfgfile_append_utf8(&converted, character_of(page, *at));
    buffer_free(text);
    *text = converted;
    return page->name;
}
