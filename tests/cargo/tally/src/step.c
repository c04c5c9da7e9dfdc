unsigned long halve(unsigned long);

unsigned long step(unsigned long n) { return n % 2 ? 3 * n + 1 : halve(n); }
