#include "support/check.h"

#include "heat2mqtt/config/site.h"

#include <stdlib.h>
#include <unistd.h>

static void write_file(const char *path, const char *text)
{
    FILE *file = fopen(path, "w");
    assert_non_null(file);
    fputs(text, file);
    fclose(file);
}

static struct site *load(const char *sheet)
{
    char folder[] = "/tmp/heat2mqtt-sheet-XXXXXX";
    assert_non_null(mkdtemp(folder));
    assert_int_equal(chdir(folder), 0);
    write_file("sites.csv", sheet);
    write_file(
        "site.cfg",
        "gateway = { id = \"gw\"; timezone = \"UTC\"; }; mqtt = { url = \"tcp://127.0.0.1\"; };"
        "sheet = { file = \"sites.csv\"; defaults = { port = \"/dev/none\"; model = \"etr02m\"; };"
        "  columns = ( { title = \"N\"; key = \"address\"; }, { title = \"Debt\"; key = \"none\"; },"
        "              { title = \"Code\"; key = \"note\"; }, { title = \"Code\"; key = \"password\"; },"
        "              { title = \"Order\"; key = \"note\"; } ); };");
    struct error error;
    struct site *site = site_load("site.cfg", &error);
    assert_true(unlink("sites.csv") == 0 && unlink("site.cfg") == 0 && rmdir(folder) == 0);
    assert_string_equal(site ? "" : error.text, "");
    return site;
}

static void other_columns_are_notes_but_never_passwords(void **state)
{
    (void)state;
    struct site *site = load("id;N;address;Debt;Code;Order;Пароль модема;Key;;key\n"
                             "a;1;Mira 3;500;0012;17;secret;\"flat\r\n5\";stray;porter\n"
                             "b;2;;;;;;;;\n");
    static const struct sheet_note expected[] = {
        {"address", "Mira 3"}, {"Order", "17"}, {"Key", "flat 5"}, {"key (J)", "porter"}};
    const struct device_config *device = site_device(site, "a", NULL);
    assert_string_equal(device->meter.password, "0012");
    assert_int_equal(device->note_count, COUNT_OF(expected));
    for (size_t i = 0; i < COUNT_OF(expected); i++) {
        assert_string_equal(device->notes[i].title, expected[i].title);
        assert_string_equal(device->notes[i].text, expected[i].text);
    }
    assert_int_equal(site_device(site, "b", NULL)->note_count, 0);
    site_release(site);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(other_columns_are_notes_but_never_passwords)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
