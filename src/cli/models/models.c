/* heat2mqtt models: the models, or one model's points. */
#include "../cli.h"
#include "../table.h"
#include "model_reference.h"

static void add_model(struct text_table *table, const struct model *model)
{
    char line[MODEL_LINE_TEXT_SIZE];
    struct buffer archives = {0};
    for (size_t i = 0; i < model->archive_count; i++)
        buffer_format(&archives, "%s%s", i > 0 ? ", " : "", model->archives[i].name);
    text_table_add(table, model->name);
    text_table_add(table, model->title);
    text_table_add(table, model_line_text(model, line));
    text_table_add(table, archives.data);
    buffer_free(&archives);
}

static enum exit_status list_models(struct catalog *catalog, bool markdown)
{
    static const char *const headings[] = {"model", "device", "line", "archives"};
    struct text_table table = {.columns = COUNT_OF(headings)};
    enum exit_status status = EXIT_DONE;
    for (size_t i = 0; i < COUNT_OF(headings); i++)
        text_table_add(&table, headings[i]);
    for (size_t i = 0; i < catalog_count(catalog); i++) {
        struct error error;
        const struct model *model = catalog_find(catalog, catalog_name(catalog, i), &error);
        if (model)
            add_model(&table, model);
        else
            status = cli_fail(&error);
    }
    text_table_finish(&table, markdown);
    return status;
}

static enum exit_status describe(struct catalog *catalog, const struct arguments *arguments)
{
    if (arguments->word_count == 0)
        return list_models(catalog, arguments->markdown);
    struct error error;
    const struct model *model = catalog_find(catalog, arguments->words[0], &error);
    if (!model)
        return cli_fail(&error);
    model_print_reference(model, arguments->markdown);
    return EXIT_DONE;
}

enum exit_status cli_models(const struct arguments *arguments)
{
    if (arguments->config && arguments->models_dir)
        return cli_usage("-c takes models_dir from the file; use either it or --models-dir");
    struct error error;
    struct site *site = arguments->config ? site_load(arguments->config, &error) : NULL;
    struct catalog *own = arguments->config ? NULL : catalog_open(arguments->models_dir, &error);
    const enum exit_status status =
        site || own ? describe(site ? site->catalog : own, arguments) : cli_fail(&error);
    catalog_free(own);
    site_release(site);
    return status;
}
