/* A small imperative language. */
%union { long number; char *name; struct node *node; }
%token <number> NUMBER
%token <name> NAME STRING
%token IF ELSE WHILE FOR RETURN FUNCTION LET
%type <node> expression
%nonassoc THEN
%nonassoc ELSE
%right '='
%right '?' ':'
%left OR
%left AND
%nonassoc EQUAL '<' '>'
%left '+' '-'
%left '*' '/' '%'
%right '!'
%left '(' '[' '.'
%%
program: | program FUNCTION NAME '(' parameters ')' block | program statement ;
parameters: | names ;
names: NAME | names ',' NAME ;
block: '{' statements '}' ;
statements: | statements statement ;
statement: block | expression ';' | error ';' { yyerrok; }
    | LET NAME '=' expression ';' { declare($2, $4); }
    | IF '(' expression ')' statement %prec THEN
    | IF '(' expression ')' statement ELSE statement
    | WHILE '(' expression ')' { enter($3); } statement
    | FOR '(' optional ';' optional ';' optional ')' statement
    | RETURN optional ';' ;
optional: | expression ;
arguments: | expressions ;
expressions: expression | expressions ',' expression ;
expression: NUMBER { $$ = number($1); } | NAME { $$ = name($1); } | STRING { $$ = string($1); }
    | '(' expression ')' { $$ = $2; } | '[' arguments ']' { $$ = list(); }
    | '!' expression { $$ = not($2); } | '-' expression %prec '!' { $$ = negate($2); }
    | expression '=' expression | expression '?' expression ':' expression
    | expression OR expression | expression AND expression | expression EQUAL expression
    | expression '<' expression | expression '>' expression
    | expression '+' expression | expression '-' expression
    | expression '*' expression | expression '/' expression | expression '%' expression
    | expression '(' arguments ')' | expression '[' expression ']' | expression '.' NAME ;
