// Read before every file of a plain Brian2 project: the standard headers that those include anyway.
// They take much of a build's time, and here they can be precompiled.
#include <algorithm>
#include <climits>
#include <cmath>
#include <ctime>
#include <fstream>
#include <iostream>
#include <iterator>
#include <map>
#include <random>
#include <set>

#include "brian_numbers.h"
