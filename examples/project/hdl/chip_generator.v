// A 16-bit Fibonacci LFSR that steps once for each branch in a clock, and the window counter.
module chip_generator #(
    parameter BRANCHES = 8,
    parameter WINDOW = 32,
    parameter SEED = 1
) (
    input  wire                clk,
    input  wire                rst_n,
    input  wire                chip_en,
    output reg  [BRANCHES-1:0] chips,
    output wire                dump
);
    reg [15:0] state, stepped;
    reg [$clog2(WINDOW+1)-1:0] position;

    // x^16 + x^15 + x^13 + x^4 + 1. Bit 0 is the next chip out.
    function feedback(input [15:0] s);
        feedback = s[15] ^ s[13] ^ s[4] ^ s[0];
    endfunction

    integer branch;
    always @* begin
        stepped = state;
        for (branch = 0; branch < BRANCHES; branch = branch + 1) begin
            chips[branch] = stepped[0];
            stepped = {feedback(stepped), stepped[15:1]};
        end
    end

    assign dump = position == WINDOW - 1;

    always @(posedge clk)
        if (!rst_n) begin
            state <= SEED;
            position <= 0;
        end else if (chip_en) begin
            state <= stepped;
            position <= dump ? 0 : position + 1;
        end
endmodule
