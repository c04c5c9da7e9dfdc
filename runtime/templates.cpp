// The functions that libstdc++ compiles out of line, and a program may gain by inlining. `optimize`
// compiles this file against the user's own headers, which hold the templates' source.

#include <istream>
#include <list>
#include <map>
#include <ostream>
#include <string>

template class std::basic_string<char>;
template class std::basic_streambuf<char>;
template class std::basic_ios<char>;
template class std::basic_istream<char>;
template class std::basic_ostream<char>;
template std::ostream &std::__ostream_insert(std::ostream &, const char *, std::streamsize);

// These are no templates, but the headers fix the nodes that they walk. A tree's header node is its
// end, has the root as its parent, and the last node as its right child.

namespace {

using Node = std::_Rb_tree_node_base;

Node *following(Node *node) {
  if (node->_M_right != nullptr) {
    return Node::_S_minimum(node->_M_right);
  }
  Node *above = node->_M_parent;
  for (; node == above->_M_right; above = above->_M_parent) {
    node = above;
  }
  // From a root without a right child, the climb ends at the header and not below it.
  return node->_M_right == above ? node : above;
}

} // namespace

Node *std::_Rb_tree_increment(Node *node) noexcept { return following(node); }

const Node *std::_Rb_tree_increment(const Node *node) noexcept {
  return following(const_cast<Node *>(node));
}

void std::__detail::_List_node_base::_M_hook(_List_node_base *const successor) noexcept {
  _M_next = successor;
  _M_prev = successor->_M_prev;
  _M_prev->_M_next = this;
  successor->_M_prev = this;
}

void std::__detail::_List_node_base::_M_unhook() noexcept {
  _M_prev->_M_next = _M_next;
  _M_next->_M_prev = _M_prev;
}
