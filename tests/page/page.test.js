// Node gives each test file a process of its own. Through this one, they share a browser.

import "./address.js";
import "./changes.js";
import "./contrast.js";
import "./drawing.js";
import "./filter.js";
import "./functions.js";
import "./keyboard.js";
import "./list.js";
import "./time.js";
