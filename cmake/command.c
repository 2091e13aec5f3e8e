/* The stageqp command, which lies in the library. */
#include <stdint.h>

int32_t stageqp_private_command(int32_t argc, char *const *argv);

int main(int argc, char **argv) { return stageqp_private_command(argc, argv); }
