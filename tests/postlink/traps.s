# Functions that look as if they could be improved. Those named keep_* must stay as they are, and
# those named change_* must change. main prints what each returns.
        .intel_syntax noprefix

.macro function name
        .p2align 6
        .type \name, @function
\name:  .cfi_startproc
.endm
.macro end name
        .cfi_endproc
        .size \name, . - \name
.endm
.macro save register
        push \register
        .cfi_adjust_cfa_offset 8
        .cfi_rel_offset \register, 0
.endm
.macro restore register
        pop \register
        .cfi_adjust_cfa_offset -8
.endm
.macro grow bytes
        add rsp, -(\bytes)
        .cfi_adjust_cfa_offset \bytes
.endm

        .text
function twice
        lea rax, [rdi + rdi]
        ret
end twice

function add_stack_argument
        mov rax, [rsp + 8]
        add qword ptr [rsp + 8], 1
        ret
end add_stack_argument

# The result is in a flag.
function keep_flag_result
        cmp rdi, 100
        ret
end keep_flag_result

function keep_flag_reader
        grow 8
        mov eax, 0x1200
        call keep_flag_result
        setl al
        grow -8
        ret
end keep_flag_reader

# A load through a pointer may be there for its fault.
function keep_probe
        mov rax, [rdi]
        ret
end keep_probe

function keep_high_byte
        save rbx
        imul ebx, edi, 0x123
        movzx eax, bh
        restore rbx
        ret
end keep_high_byte

function keep_implicit_operand
        save rbx
        xor eax, eax
        xor ecx, ecx
        cpuid
        xor eax, eax
        test ebx, ebx
        setne al
        restore rbx
        ret
end keep_implicit_operand

function twice_aligned
        movaps [rsp - 24], xmm0
        jmp twice
end twice_aligned

function on_to_twice_aligned
        jmp twice_aligned
end on_to_twice_aligned

# The push also aligns the stack, and nothing else could do that for less.
function keep_aligning_push
        save rbx
        lea rbx, [rdi + 1]
        call on_to_twice_aligned
        add rax, rbx
        restore rbx
        ret
end keep_aligning_push

function change_needless_alignment
        save rbx
        lea rbx, [rdi + 1]
        call twice
        add rax, rbx
        restore rbx
        ret
end change_needless_alignment

# What looks like a spill is the callee's argument.
function keep_stack_argument
        grow 8
        mov [rsp], rdi
        call add_stack_argument
        add rax, [rsp]
        grow -8
        ret
end keep_stack_argument

# What looks like a spill is also reached through rbp.
function keep_aliased_slot
        save rbp
        mov rbp, rsp
        .cfi_def_cfa_register rbp
        sub rsp, 16
        mov [rsp], rdi
        call twice
        add dword ptr [rbp - 12], 1
        add rax, [rsp]
        leave
        .cfi_def_cfa rsp, 8
        ret
end keep_aliased_slot

function keep_computed_goto
        lea rax, [rip + 1f]
        mov edx, 5
        jmp rax
1:      lea rax, [rdi + rdx]
        ret
end keep_computed_goto

# Only a label reads r8, which keep_goto_operand sets.
function keep_goto_operand
        lea r8, [rdi + 40]
        ret
end keep_goto_operand

function keep_goto_reader
        grow 8
        call keep_goto_operand
        mov rcx, [rip + .Llabels]
        jmp rcx
.Lreads: mov rax, r8
        grow -8
        ret
end keep_goto_reader

# The same, but the label that reads is in a cold part, which no jump ties to its function.
function keep_stray_operand
        lea r9, [rdi + 50]
        ret
end keep_stray_operand

function keep_stray_reader
        grow 24
        call keep_stray_operand
        mov rcx, [rip + .Llabels + 8]
        jmp rcx
.Lignores: xor eax, eax
        grow -24
        ret
end keep_stray_reader

function keep_stray_part
        .cfi_adjust_cfa_offset 24
.Lstray: mov rax, r9
        grow -24
        ret
end keep_stray_part

        .section .data.rel.ro
        .p2align 3
.Llabels: .quad .Lreads, .Lstray, .Lignores
        .text

function change_spill
        grow 8
        lea rsi, [rdi + 3]
        mov [rsp], rsi
        call twice
        mov rsi, [rsp]
        add rax, rsi
        grow -8
        ret
end change_spill

function change_red_zone
        save rbx
        save rbp
        mov [rsp - 8], rdi
        lea rbx, [rdi + 1]
        lea rbp, [rdi + 2]
        imul rbx, rbp
        mov rax, [rsp - 8]
        add rax, rbx
        add rax, [rsp + 24]
        restore rbp
        restore rbx
        ret
end change_red_zone

# No bounds check, and an entry for an impossible case that points past the function.
function change_table
        mov esi, 99
        lea rdx, [rip + .Ltable]
        movsxd rax, dword ptr [rdx + 4 * rdi]
        add rax, rdx
        jmp rax
.Lcase: mov esi, 98
        grow 8
        call twice
        grow -8
.Llast: add eax, eax
        and eax, 0
        lea rax, [rax + rdi + 40]
        ret
.Lnone:
end change_table
        .section .rodata
        .p2align 2
.Ltable: .long .Lcase - .Ltable, .Lnone - .Ltable, .Lcase - .Ltable, .Llast - .Ltable
.Lformat: .asciz "%ld\n"
        .text

function change_before_loop
        grow 8
        mov esi, 1
        call twice
        mov ecx, 10
        mov edx, 3
        .p2align 5
.Lloop: add rax, rdx
        dec ecx
        jne .Lloop
        grow -8
        ret
end change_before_loop

.macro show name, argument=5
        mov edi, \argument
        call \name
        lea rdi, [rip + .Lformat]
        mov rsi, rax
        xor eax, eax
        call printf@plt
.endm

        .globl main
function main
        grow 8
        mov qword ptr [rsp], 1000
        mov rdi, rsp
        call keep_probe
        show keep_flag_reader
        show keep_high_byte
        show keep_implicit_operand
        show keep_aligning_push
        show keep_stack_argument
        show keep_aliased_slot
        show keep_computed_goto
        show keep_goto_reader
        show keep_stray_reader
        show change_needless_alignment
        show change_spill
        show change_red_zone
        show change_table, 2
        show change_table, 3
        show change_before_loop
        xor eax, eax
        grow -8
        ret
end main

        .section .note.GNU-stack, "", @progbits
