#include "support/check.h"

#include "heat2mqtt/store/live_changes.h"
#include "heat2mqtt/util/memory.h"

#include <string.h>

static struct shared_payload *pack(struct buffer *text, int serial, int first_name, int points, int value)
{
    buffer_format(text, "{\"serial\":\"%d\",\"points\":{\"first_%d\":0", serial, first_name);
    for (int i = 0; i < points; i++)
        buffer_format(text, ",\"point_%d\":%d", i, i * value);
    buffer_text(text, "}}");
    return shared_payload_new_packed(text);
}

static void check_and_free(struct shared_payload *packed, struct buffer *text)
{
    struct shared_payload *opened = shared_payload_open(packed);
    assert_non_null(packed->body);
    assert_int_equal(opened->size, text->size);
    assert_string_equal(opened->text, text->data);
    shared_payload_release(opened);
    shared_payload_release(packed);
    buffer_free(text);
}

static void like_meters_share_all_but_their_heads(void **state)
{
    (void)state;
    struct buffer texts[3] = {0};
    struct shared_payload *packed[] = {pack(&texts[0], 1, 0, 5000, 1), pack(&texts[1], 22, 0, 5000, 1),
                                       pack(&texts[2], 1, 0, 5000, 2)};
    assert_ptr_equal(packed[0]->body, packed[1]->body);
    assert_ptr_not_equal(packed[0]->body, packed[2]->body);
    for (size_t i = 0; i < COUNT_OF(packed); i++)
        check_and_free(packed[i], &texts[i]);
}

static void payloads_of_more_kinds_than_there_are_samples_open_whole(void **state)
{
    (void)state;
    struct buffer texts[200] = {0};
    struct shared_payload *packed[COUNT_OF(texts)];
    for (int i = 0; i < (int)COUNT_OF(texts); i++)
        packed[i] = pack(&texts[i], i, i % 50, i % 50 * 45, i);
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        check_and_free(packed[i], &texts[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(like_meters_share_all_but_their_heads),
        cmocka_unit_test(payloads_of_more_kinds_than_there_are_samples_open_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
