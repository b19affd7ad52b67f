/* Collects the mistakes and warnings of the sheets, and tells them in the order of their rows. */
#include "sheet.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#define MAX_WARNINGS 50

struct sheet_finding {
    const struct site_list *sheet;
    unsigned row;
    size_t column, sequence;
    bool is_mistake;
    const char *text;
};

__attribute__((format(printf, 2, 0))) static void add(struct sheet_finding finding, const char *format,
                                                      va_list arguments)
{
    const struct site_list *sheet = finding.sheet;
    struct sheet_findings *findings = sheet->findings;
    char message[ERROR_TEXT_SIZE];
    vsnprintf(message, sizeof message, format, arguments);
    struct error mended; /* a quotation that was cut to length may end within a character */
    error_set(&mended, STATUS_INVALID, "%s", message);
    struct buffer text = {0};
    if (finding.row > 0)
        buffer_format(&text, "%s: row %u", sheet->summary->path, finding.row);
    if (finding.column != NO_COLUMN)
        buffer_format(&text, ", column %s", column_letters(finding.column).text);
    if (*sheet_cell(sheet->header, finding.column))
        buffer_format(&text, " \"%s\"", sheet_cell(sheet->header, finding.column));
    const bool is_cells_mistake = finding.is_mistake && finding.column != NO_COLUMN;
    if (!is_cells_mistake || !name_set_claim(&findings->told, text.data, NULL)) {
        buffer_format(&text, "%s%s", finding.row > 0 ? ": " : "", mended.text);
        if (findings->count == findings->capacity) {
            findings->capacity = 2 * findings->capacity + 16;
            findings->items = memory_resize(findings->items, findings->capacity, sizeof finding);
        }
        finding.text = arena_string(&findings->arena, text.data);
        finding.sequence = findings->count;
        findings->items[findings->count++] = finding;
        findings->mistake_count += finding.is_mistake;
    }
    buffer_free(&text);
}

void sheet_mistake(const struct site_list *sheet, unsigned row, size_t column, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    add((struct sheet_finding){sheet, row, column, .is_mistake = true}, format, arguments);
    va_end(arguments);
}

void sheet_warning(const struct site_list *sheet, unsigned row, size_t column, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    add((struct sheet_finding){sheet, row, column, .is_mistake = false}, format, arguments);
    va_end(arguments);
}

/* What is wrong with a default, or with the lack of a column, would be told again for every row. */
static bool is_news(const struct site_list *sheet, const char *key, const char *message)
{
    struct sheet_findings *findings = sheet->findings;
    struct buffer name = {0};
    buffer_format(&name, "%s\n%s\n%s", sheet->summary->path, key, message);
    const bool is_first = !name_set_claim(&findings->told, name.data, NULL);
    buffer_free(&name);
    return is_first;
}

/* The column that stands for a key. A modem's is that of its id. */
static size_t column_of(const struct site_list *sheet, const char *key)
{
    const struct sheet_binding *binding =
        sheet_binding_of(sheet, strcmp(key, "modem") == 0 ? "modem.id" : key);
    if (binding)
        return binding->column;
    for (size_t i = 0; i < sheet->binding_count; i++) { /* one cell may hold a whole list */
        const size_t length = strlen(sheet->bindings[i].key);
        if (strncmp(key, sheet->bindings[i].key, length) == 0 && key[length] == '.')
            return sheet->bindings[i].column;
    }
    return NO_COLUMN;
}

static void note_missing(const struct site_list *sheet, const struct cfg_origin *group, const char *name)
{
    const char *key = arena_format(&sheet->findings->arena, "%s%s%s", group->key, *group->key ? "." : "",
                                   strcmp(name, "modem") == 0 ? "modem.type" : name);
    const size_t column = column_of(sheet, key);
    if (column != NO_COLUMN)
        sheet_mistake(sheet, group->row, column, "%s is missing; fill it in", key);
    else if (is_news(sheet, key, ""))
        sheet_mistake(sheet, group->row, NO_COLUMN,
                      "%s is missing, and no column sets it; add a column titled %s, name its column in "
                      "`columns`, or put it in `defaults`",
                      key, key);
}

void sheet_note_blame(const struct site_list *sheet, unsigned row, struct cfg_blame blame,
                      const char *message)
{
    const struct cfg_origin *origin = blame.setting ? cfg_origin_of(blame.setting) : NULL;
    if (!origin) {
        sheet_mistake(sheet, row, NO_COLUMN, "%s", message);
        return;
    }
    const size_t column = column_of(sheet, origin->key);
    const char *text = config_setting_get_string(blame.setting);
    if (blame.missing) {
        note_missing(sheet, origin, blame.missing);
    } else if (origin->shared && text == NULL && column != NO_COLUMN &&
               config_setting_is_group(blame.setting)) {
        sheet_mistake(sheet, row, column, "%s", message);
    } else if (origin->shared) {
        if (is_news(sheet, origin->key, message))
            sheet_mistake(sheet, row, NO_COLUMN, "%s, from the defaults at %s:%u: %s", origin->key,
                          sheet->loader->site->file->path, config_setting_source_line(origin->shared),
                          message);
    } else if (text && strcmp(origin->key, "address") == 0 && strchr(text, ' ') &&
               !isdigit((unsigned char)*text)) {
        sheet_mistake(
            sheet, row, column,
            "%s. `address` is the meter's number on its bus; for a street, give this column the key "
            "\"statement.address\" or \"note\" in `columns`",
            message);
    } else {
        const bool names_key = *origin->key && (column == NO_COLUMN || !sheet_binding_of(sheet, origin->key));
        sheet_mistake(sheet, row, column, "%s%s%s", names_key ? origin->key : "", names_key ? ": " : "",
                      message);
    }
}

static int compare_findings(const void *one, const void *other)
{
    const struct sheet_finding *first = one, *second = other;
    if (first->sheet != second->sheet)
        return first->sheet < second->sheet ? -1 : 1;
    if (first->row != second->row)
        return first->row < second->row ? -1 : 1;
    if (first->column != second->column)
        return first->column < second->column ? -1 : 1;
    return first->sequence < second->sequence ? -1 : 1;
}

static void keep_warnings(const struct sheet_findings *findings, struct site *site)
{
    site->warnings = arena_zeroed(&site->arena, MAX_WARNINGS + 1, sizeof *site->warnings);
    for (size_t i = 0; i < findings->count && i < MAX_WARNINGS; i++)
        site->warnings[site->warning_count++] = arena_string(&site->arena, findings->items[i].text);
    if (findings->count > MAX_WARNINGS)
        site->warnings[site->warning_count++] =
            arena_format(&site->arena, "the sheet has %zu more warnings", findings->count - MAX_WARNINGS);
}

static void tell_mistakes(const struct sheet_findings *findings, struct buffer *listing, struct error *error)
{
    const char *first = NULL;
    for (const struct sheet_finding *item = findings->items; item < findings->items + findings->count;
         item++) {
        if (item->is_mistake && listing)
            buffer_format(listing, "%s\n", item->text);
        if (item->is_mistake && !first)
            first = item->text;
    }
    if (findings->mistake_count == 1)
        error_set(error, STATUS_INVALID, "%s", first);
    else
        error_set(error, STATUS_INVALID, "%.440s (and %zu more; `heat2mqtt check` lists all)", first,
                  findings->mistake_count - 1);
}

bool sheet_report(struct sheet_findings *findings, struct loader *loader, struct buffer *listing)
{
    if (findings->count > 0)
        qsort(findings->items, findings->count, sizeof *findings->items, compare_findings);
    if (findings->mistake_count > 0)
        tell_mistakes(findings, listing, loader->error);
    else if (findings->count > 0)
        keep_warnings(findings, loader->site);
    free(findings->items);
    name_set_free(&findings->told);
    arena_free(&findings->arena);
    return findings->mistake_count == 0;
}
