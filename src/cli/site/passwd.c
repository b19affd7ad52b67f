/* heat2mqtt passwd: hashes a password for the configuration. */
#include "../cli.h"
#include "heat2mqtt/command/credentials.h"
#include "heat2mqtt/command/request.h"
#include "heat2mqtt/util/text.h"

#include <signal.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#define LINE_SIZE (REQUEST_MAX_PASSWORD + 4)

static struct termios terminal_before;

static void restore_echo_and_end(int signal_number)
{
    tcsetattr(STDIN_FILENO, TCSANOW, &terminal_before);
    signal(signal_number, SIG_DFL);
    raise(signal_number);
}

static void read_line(char line[LINE_SIZE])
{
    if (!fgets(line, LINE_SIZE, stdin))
        line[0] = '\0';
    line[strcspn(line, "\r\n")] = '\0';
}

static void ask(const char *prompt, char line[LINE_SIZE])
{
    fputs(prompt, stderr);
    read_line(line);
    fputc('\n', stderr);
}

/* False when the two entries differ. */
static bool ask_twice(char password[LINE_SIZE])
{
    struct termios silent = terminal_before;
    silent.c_lflag &= ~(tcflag_t)ECHO;
    signal(SIGINT, restore_echo_and_end);
    signal(SIGTERM, restore_echo_and_end);
    tcsetattr(STDIN_FILENO, TCSANOW, &silent);
    char again[LINE_SIZE];
    ask("Password: ", password);
    ask("Again: ", again);
    tcsetattr(STDIN_FILENO, TCSAFLUSH, &terminal_before);
    const bool same = strcmp(password, again) == 0;
    explicit_bzero(again, sizeof again);
    return same;
}

static enum status take_password(char password[LINE_SIZE], struct error *error)
{
    if (tcgetattr(STDIN_FILENO, &terminal_before) != 0)
        read_line(password);
    else if (!ask_twice(password))
        return error_set(error, STATUS_FAILED, "the two entries differ; try again");
    const size_t size = strlen(password);
    if (size == 0 || size > REQUEST_MAX_PASSWORD)
        return error_set(error, STATUS_INVALID, "a password must have 1 to %d bytes", REQUEST_MAX_PASSWORD);
    if (!text_is_utf8(password, size))
        return error_set(
            error, STATUS_INVALID,
            "the password is not UTF-8, so no command could carry it; switch the terminal to UTF-8");
    return STATUS_OK;
}

enum exit_status cli_passwd(const struct arguments *arguments)
{
    if (arguments->word_count > 0)
        return cli_usage(
            "passwd takes no arguments, which other users could see; type the password when asked, "
            "or pipe it in");
    char password[LINE_SIZE];
    struct error error;
    struct buffer hash = {0};
    const bool done =
        take_password(password, &error) == STATUS_OK && password_hash(password, &hash, &error) == STATUS_OK;
    explicit_bzero(password, sizeof password);
    if (done)
        puts(hash.data);
    buffer_free(&hash);
    return done ? EXIT_DONE : cli_fail(&error);
}
