// Half of the program that the files in this folder were made from, by laneway 0.1.0.
#include <stdio.h>

int width(long value) {
  char digits[2048];
  return snprintf(digits, sizeof digits, "%ld", value);
}

int kind_of(int letter) {
  if (letter >= '0' && letter <= '9') {
    return 1;
  }
  return letter == '(' ? 2 : letter == ')' ? 3 : 0;
}
