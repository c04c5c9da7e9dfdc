static volatile unsigned arrivals;

unsigned arrive(unsigned digit) { return arrivals = arrivals * 10 + digit; }

__attribute__((constructor)) static void construct(void) { arrive(2); }
