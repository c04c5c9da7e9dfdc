// Small functions in a file of their own, so that the compiler knows nothing of them.
#ifdef __cplusplus
extern "C" {
#endif

extern long recorded;

long mix(long value, long unused);
// No caller uses the result.
long record(long value);
// Ends the program unless the stack is aligned as the ABI says.
void check_alignment(void);

#ifdef __cplusplus
}
#endif
