// One receiver in many conventions, for 4 branches with I and Q, 10 bits and windows of 16 chips.
// Its chips are x^15 + x + 1 from the seed 1. A frame is 8 codes and their CRC-32, as on Ethernet.
module chameleon #(
    parameter PER_CLOCK = 1, BY_BRANCH = 0, FREE = 0, PULSE = 0,
    parameter LANES = 1, SERIAL = 0, LATENCY = 0, WIDTH = 32, WINDOWS = 1
) (
    input clk, rst, enable, adc_valid, tx_ready,
    input [LANES*(SERIAL ? 1 : 10)-1:0] adc_data,
    output reg [4*PER_CLOCK-1:0] chips,
    output strobe, tx_valid, tx_last,
    output [WIDTH-1:0] tx_data
);
    localparam CODES = 8 * WINDOWS, BITS = 16 * CODES + 64, WORDS = (BITS + WIDTH - 1) / WIDTH;
    reg [14:0] state, stepped;
    reg pulse;
    reg [31:0] since;
    integer position, k, n, filled, bits, queued, sent, count;
    wire advance = FREE || enable, last = position == 16 - PER_CLOCK;
    assign strobe = PULSE ? pulse : last;
    always @* begin
        stepped = state;
        for (k = 0; k < 4 * PER_CLOCK; k = k + 1) begin
            chips[BY_BRANCH ? k % 4 * PER_CLOCK + k / 4 : k] = stepped[0];
            stepped = {stepped[1] ^ stepped[0], stepped[14:1]};
        end
    end

    reg [9:0] code[0:LANES-1];
    reg [BITS-1:0] frame;
    reg [WIDTH*WORDS-1:0] frames[0:3];
    reg [31:0] crc;
    wire take = LATENCY ? since[LATENCY ? LATENCY - 1 : 0] && !since[LATENCY > 1 ? LATENCY - 2 : 31] : adc_valid;
    assign tx_valid = sent < queued * WORDS;
    assign tx_data = frames[sent / WORDS % 4] >> sent % WORDS * WIDTH;
    assign tx_last = sent % WORDS == WORDS - 1;

    always @(posedge clk)
        if (rst) begin
            state <= 1;
            {position, pulse, since, queued, sent} <= 0;
            {filled, bits, count} = 0;
        end else begin
            pulse <= advance && last;
            since <= {since[29:0], advance && last};
            if (advance) {state, position} <= {stepped, last ? 32'd0 : position + PER_CLOCK};
            if (tx_valid && tx_ready) sent <= sent + 1;
            if (take) begin
                for (n = 0; n < LANES; n = n + 1)
                    code[n] = SERIAL ? code[n] << 1 | adc_data >> n & 1 : adc_data >> 10 * n;
                bits = SERIAL ? (bits + 1) % 10 : 0;
                for (n = 0; n < LANES && !bits; n = n + 1) begin
                    frame[32 + 16 * filled +: 16] = {code[n], 6'd0};
                    filled = filled + 1;
                end
            end
            if (filled == CODES) begin
                frame[31:0] = {20'hC0FFE, 8'h00, 4'(count + 1)};
                crc = ~0;
                for (n = 0; n < BITS - 32; n = n + 1)
                    crc = crc >> 1 ^ (crc[0] ^ frame[n] ? 32'hEDB88320 : 0);
                frames[queued % 4] <= {~crc, frame[BITS-33:0]};
                queued <= queued + 1;
                {filled, count} = {32'd0, count + 32'd1};
            end
        end
endmodule
