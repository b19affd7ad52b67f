/* Reads the sheets, picks the rows that are devices, and joins them into buses. */
#include "sheet.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define MAX_SHEETS 64

struct row_list {
    struct device_row *rows;
    size_t count;
};

static bool check_defaults(struct loader *loader, const config_setting_t *defaults)
{
    if (defaults && !config_setting_is_group(defaults))
        return cfg_fail(defaults, loader->error, "must be a group in braces: { key = value; }");
    for (int i = 0; defaults && i < config_setting_length(defaults); i++) {
        const config_setting_t *member = config_setting_get_elem(defaults, (unsigned)i);
        const char *name = config_setting_name(member);
        if (sheet_is_bus_key(name) || devices_take_key(name, NULL))
            continue;
        const struct suggestion nearest = sheet_nearest_key(name);
        return nearest.best
                   ? cfg_fail(member, loader->error, "unknown key; did you mean \"%s\"?", nearest.best)
                   : cfg_fail(member, loader->error, "unknown key; use those of a bus or a device");
    }
    return true;
}

static bool load_group(struct loader *loader, const config_setting_t *group, struct site_list *sheet)
{
    if (!cfg_check_keys(group, KEYS("file", "defaults", "columns"), loader->error) ||
        !cfg_require(group, "file", "\"sites.csv\"", loader->error) ||
        !load_path(loader, group, "file", &sheet->summary->path))
        return false;
    sheet->defaults = config_setting_get_member(group, "defaults");
    sheet->columns = config_setting_get_member(group, "columns");
    return check_defaults(loader, sheet->defaults) && sheet_check_columns(loader, sheet->columns);
}

/* Printed lists repeat their titles, and number their columns 1, 2, 3 under them. */
static bool is_part_of_header(const struct site_list *sheet, const struct sheet_row *row)
{
    bool repeats = true;
    size_t numbered = 0, filled = 0;
    for (size_t column = 0; column < row->count; column++) {
        char *end = NULL;
        repeats = repeats && strcmp(row->cells[column], sheet_cell(sheet->header, column)) == 0;
        filled += *row->cells[column] != '\0';
        numbered += strtoul(row->cells[column], &end, 10) == numbered + 1 && !*end;
    }
    return row->count == sheet->header->count &&
           (repeats || (row == sheet->header + 1 && numbered == filled && filled >= 3));
}

/* A total may have sums in any column, but it names no model. */
static bool is_total(const struct site_list *sheet, const struct sheet_row *row)
{
    static const char *const words[] = {"итого", "всего", "total"};
    const struct sheet_binding *model = sheet_binding_of(sheet, "model");
    const char *const *cell = row->cells;
    while (!**cell)
        cell++;
    char word[16];
    const size_t length = strcspn(*cell, " :");
    text_copy(word, length < sizeof word ? length + 1 : sizeof word, *cell);
    for (size_t i = 0; model && i < COUNT_OF(words); i++) {
        if (text_equal_folded(word, words[i]))
            return !*sheet_cell(row, model->column);
    }
    return false;
}

/* Such as a district's name above its rows. */
static bool is_heading(const struct site_list *sheet, const struct sheet_row *row)
{
    size_t filled = 0, keyed = 0;
    for (size_t column = 0; column < row->count; column++)
        filled += *row->cells[column] != '\0';
    for (size_t i = 0; i < sheet->binding_count; i++)
        keyed += *sheet_cell(row, sheet->bindings[i].column) != '\0';
    return keyed == 0 || (filled == 1 && sheet->binding_count > 1 && !text_is_id(row->cells[row->count - 1]));
}

/* A row that is out of step with the titles is read no further: its password may stand in any column. */
static bool fits_titles(const struct site_list *sheet, const struct sheet_row *row)
{
    if (row->count <= sheet->header->width)
        return true;
    sheet_mistake(sheet, row->number, row->count - 1,
                  "the row has more cells than there are titles; give the column a title, or put quotes "
                  "around a cell that holds the separator");
    return false;
}

static const char *bus_name(const struct device_row *row)
{
    const char *port = sheet_text_of(row, "port"), *id = sheet_text_of(row, "modem.id");
    const char *type = sheet_text_of(row, "modem.type");
    const bool listens = port && strncasecmp(port, "listen:", strlen("listen:")) == 0;
    if (!port || (listens && !id && (!type || strcasecmp(type, "plain") != 0)))
        return NULL;
    char *name = arena_format(&row->sheet->table.arena, "%s\n%s", port, listens && id ? id : "");
    for (char *at = name; strstr(port, "://") && *at != '\n'; at++) /* a host's name has no case */
        *at = (char)tolower((unsigned char)*at);
    return name;
}

static void warn_of_untitled_columns(const struct site_list *sheet)
{
    bool is_told[SHEET_MAX_COLUMNS] = {false};
    for (const struct sheet_row *row = sheet->header + 1; row < sheet->table.rows + sheet->table.count;
         row++) {
        for (size_t column = 0; column < row->count; column++) {
            if (is_told[column] || !*row->cells[column] || *sheet_cell(sheet->header, column))
                continue;
            is_told[column] = true;
            sheet_warning(sheet, row->number, column, "the column has no title, so it is passed over");
        }
    }
}

static void pick_rows(struct site_list *sheet, struct row_list *list)
{
    const size_t earlier_mistakes = sheet->findings->mistake_count;
    list->rows = memory_resize(list->rows, list->count + sheet->table.count, sizeof *list->rows);
    for (const struct sheet_row *row = sheet->header + 1; row < sheet->table.rows + sheet->table.count;
         row++) {
        if (is_part_of_header(sheet, row) || !fits_titles(sheet, row))
            continue;
        if (is_heading(sheet, row) || is_total(sheet, row)) {
            sheet_warning(sheet, row->number, NO_COLUMN, "it describes no device, so it is passed over");
            continue;
        }
        if (sheet->loader->device_count + list->count == MAX_DEVICES) {
            sheet_mistake(sheet, row->number, NO_COLUMN,
                          "a gateway takes at most %d devices; share them among several", MAX_DEVICES);
            return;
        }
        struct device_row *device = &list->rows[list->count++];
        *device = (struct device_row){.sheet = sheet, .row = row, .is_first_on_bus = true};
        device->values = arena_zeroed(&sheet->table.arena, sheet->binding_count, sizeof *device->values);
        for (size_t i = 0; i < sheet->binding_count; i++)
            device->values[i] = sheet_value(sheet, row, &sheet->bindings[i]);
        device->bus = bus_name(device);
        sheet->summary->device_count++;
    }
    warn_of_untitled_columns(sheet);
    if (sheet->summary->device_count == 0 && sheet->findings->mistake_count == earlier_mistakes)
        sheet_warning(sheet, sheet->header->number, NO_COLUMN, "there is no device under these titles");
}

static int compare_buses(const void *one, const void *other)
{
    const struct device_row *first = *(struct device_row *const *)one,
                            *second = *(struct device_row *const *)other;
    const int order = strcmp(first->bus, second->bus);
    return order != 0 ? order : first < second ? -1 : 1;
}

/* Returns the number of buses. */
static size_t join_rows(const struct row_list *list)
{
    struct device_row **sorted = memory_zeroed(list->count, sizeof(struct device_row *));
    size_t count = 0, buses = list->count;
    for (size_t i = 0; i < list->count; i++) {
        if (list->rows[i].bus)
            sorted[count++] = &list->rows[i];
    }
    qsort(sorted, count, sizeof(struct device_row *), compare_buses);
    for (size_t i = 1; i < count; i++) {
        if (strcmp(sorted[i - 1]->bus, sorted[i]->bus) == 0) {
            sorted[i - 1]->next_on_bus = sorted[i];
            sorted[i]->is_first_on_bus = false;
            buses--;
        }
    }
    free(sorted);
    return buses;
}

static void load_rows(struct site *site, const struct row_list *list, const struct sheet_findings *findings)
{
    struct bus_config *buses = arena_zeroed(&site->arena, site->bus_count + join_rows(list), sizeof *buses);
    site->buses = memcpy(buses, site->buses, site->bus_count * sizeof *buses);
    for (size_t i = 0; i < list->count; i++) {
        if (!list->rows[i].is_first_on_bus)
            continue;
        struct bus_config *bus = &buses[site->bus_count++];
        sheet_load_bus(&list->rows[i], bus);
        if (findings->mistake_count == 0)
            bus->hash = bus_hash_in_any_order(bus);
    }
}

static bool read_sheets(struct loader *loader, struct site_list *sheets, struct buffer *listing)
{
    struct sheet_findings *findings = sheets->findings;
    struct row_list list = {0};
    for (size_t i = 0; i < loader->site->sheet_count; i++) {
        if (sheet_open(&sheets[i]))
            pick_rows(&sheets[i], &list);
    }
    load_rows(loader->site, &list, findings);
    free(list.rows);
    for (size_t i = 0; i < loader->site->sheet_count; i++)
        cell_grid_free(&sheets[i].table);
    return sheet_report(findings, loader, listing);
}

bool load_sheets(struct loader *loader, const config_setting_t *root, struct buffer *listing)
{
    const config_setting_t *groups = config_setting_get_member(root, "sheet");
    const size_t count = entry_count(groups);
    if (count == 0 || !check_count(loader, groups, MAX_SHEETS))
        return count == 0;
    struct sheet_summary *summaries = arena_zeroed(loader->arena, count, sizeof *summaries);
    struct site_list *sheets = memory_zeroed(count, sizeof *sheets);
    struct sheet_findings findings = {0};
    loader->site->sheets = summaries;
    loader->site->sheet_count = count;
    bool is_sound = true;
    for (size_t i = 0; is_sound && i < count; i++) {
        sheets[i] = (struct site_list){.loader = loader, .findings = &findings, .summary = &summaries[i]};
        is_sound = load_group(loader, entry_at(groups, i), &sheets[i]);
    }
    is_sound = is_sound && read_sheets(loader, sheets, listing);
    free(sheets);
    return is_sound;
}
